"""Draw the README's pictures: docs/verdict.png and docs/plants.png. It needs Chromium on the path.

python docs/picture.py
"""

from pathlib import Path

import numpy as np
from plotly.subplots import make_subplots
from screenshot import screenshot

import baselines
import fbc_envs
import leaderboards
from baselines.anchors import anchor
from leaderboards.report.page import PALETTE

DOCS = Path(__file__).parent
PLANTS = {
    "SolarBedField": ("Solar bed under clouds", "bed_temperature"),
    "BoilerField": ("Boiler following set points", "bed_temperature"),
    "CfbField": ("Circulating bed seeking the best air", None),
    "IncineratorField": ("Incinerator following the load", None),
}


def plants():
    """The first `test` episode of each field task, under the reference and under the best classical controller."""
    figure = make_subplots(2, 2, subplot_titles=[title for title, _ in PLANTS.values()], vertical_spacing=0.2)
    for place, (name, (_, signal)) in enumerate(PLANTS.items()):
        task, where = fbc_envs.make_task(name, split="test"), {"row": place // 2 + 1, "col": place % 2 + 1}
        panel = next(each for each in task.panels if signal in (None, each.signal))
        rows = {"reference controller": task.reference, "best classical controller": anchor(task).controller}
        for (role, row), colour in zip(rows.items(), (PALETTE[4], PALETTE[0]), strict=True):
            run = fbc_envs.evaluate(baselines.make(row, task), task, episodes=1, record=1).trajectories
            line = {"x": run["time"] / 60, "showlegend": place == 0, "mode": "lines", **where}
            figure.add_scatter(y=np.ravel(run[panel.signal]), name=role, line={"color": colour, "width": 1.4}, **line)
        if panel.target:
            dotted = {"color": "#222222", "width": 1.2, "dash": "dot", "shape": "hv"}
            figure.add_scatter(y=np.ravel(run[panel.target]), name="set point", line=dotted, **line)
        title = f"{panel.title or panel.signal.replace('_', ' ')} ({task.reported[panel.signal].unit})"
        figure.update_yaxes(title=title, **where).update_xaxes(title="time (min)", **where)
    legend = {"orientation": "h", "x": 0.5, "xanchor": "center", "y": -0.16}
    return figure.update_annotations(font_size=15).update_layout(legend=legend, margin={"t": 35})


if __name__ == "__main__":
    screenshot(plants(), DOCS / "plants.png", 960, 560)
    screenshot(leaderboards.bench({}).figure("verdict"), DOCS / "verdict.png", 960, 860)
