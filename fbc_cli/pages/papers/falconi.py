"""Falconi et al.: Table 3 and Fig. 8-9."""

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from fbc_envs.runtime.records import Array
from fbc_envs.tasks.incinerator.base import STEAM_DISTURBANCE
from leaderboards.papers.falconi import TABLE_3, Data
from leaderboards.report.page import PALETTE

_LINES = {"steam": (1, PALETTE[6]), "primary_air": (2, PALETTE[0]), "hp_air": (2, PALETTE[1])}


def _spread(values: dict[str, Array]) -> go.Figure:
    figure = make_subplots(1, 2)
    for column, (signal, (title, simulated, measured)) in enumerate(TABLE_3.items(), 1):
        density, edges = np.histogram(values[signal], 40, density=True)
        where = {"showlegend": column == 1, "row": 1, "col": column}
        figure.add_bar(x=(edges[1:] + edges[:-1]) / 2, y=density, name="ours", marker_color=PALETTE[5], **where)
        printed = {"paper, simulated": simulated, "paper, measured": measured}
        for place, (name, (centre, width)) in enumerate(printed.items(), 1):
            style = {"mode": "markers", "marker_color": PALETTE[place], "error_x": {"array": [width]}}
            figure.add_scatter(x=[centre], y=[density.max() * (1 + place / 10)], name=name, **style, **where)
        figure.update_xaxes(title=title, col=column)
    figure.update_yaxes(title="density", col=1)
    return figure.update_layout(title="Table 3: constant flows and wandering waste; mean ± deviation")


def _disturbance(responses: dict[str, dict[str, Array]]) -> go.Figure:
    figure = make_subplots(2, 2, shared_xaxes=True, column_titles=list(responses), vertical_spacing=0.06)
    for column, run in enumerate(responses.values(), 1):
        for signal, (row, colour) in _LINES.items():
            where = {"showlegend": column == 1, "row": row, "col": column}
            figure.add_scatter(x=run["time"], y=run[signal], name=signal, line_color=colour, **where)
    figure.update_yaxes(title="steam error (t/h)", row=1, col=1).update_yaxes(title="air (Nm³/s)", row=2, col=1)
    figure.update_xaxes(title="time (s)", row=2)
    title = f"Fig. 8-9: the LQR after {STEAM_DISTURBANCE:g} t/h of steam"
    return figure.update_layout(title=title, height=550, margin={"t": 90})


def figures(data: Data) -> list[go.Figure]:
    return [_spread(data.at_constant_flows), _disturbance(data.responses)]
