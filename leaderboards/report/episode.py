"""The picture of one episode, in physical units."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from fbc_envs.runtime.records import Array
from fbc_envs.runtime.signals import Panel
from fbc_envs.task import Task
from leaderboards.report.page import Chart, label
from leaderboards.report.styles import GUIDE, Styles
from leaderboards.running.measure import Trajectory

_GAP = 0.12
"""The share of a panel's height that parts it from the next."""


def trajectories(
    task: Task,
    episodes: Mapping[str, Trajectory],
    title: str,
    panels: int | None = None,
    *,
    styles: Styles | None = None,
    hidden: Collection[str] = (),
) -> Chart:
    """Methods on the same episode, with a chart for each of the task's panels, or for its first few.

    The `hidden` methods are only listed in the legend, where a click shows them.
    """
    # The first panel always stays; a later one goes if its signal never changes.
    moves = [
        any(np.nanmax(y[each.signal]) > np.nanmin(y[each.signal]) for y in episodes.values()) for each in task.panels
    ]
    shown = [each for place, each in enumerate(task.panels[:panels]) if moves[place] or not place]
    styles = styles or Styles(dict.fromkeys(episodes, ""))
    hours = task.steps * task.period > 4 * 3600
    longest = min(episodes.values(), key=lambda episode: np.isnan(episode["cost"]).sum())
    data: list[dict[str, Any]] = []
    layout: dict[str, Any] = {"title": {"text": label(title)}, "height": 120 + 160 * len(shown), "shapes": []}
    for place, panel in enumerate(shown):
        axis, first = f"y{place + 1 if place else ''}", place == 0
        line = {"x0": 0, "dx": task.period / (3600 if hours else 1), "mode": "lines", "yaxis": axis}
        curves = {name: episode[panel.signal] for name, episode in episodes.items()}
        if len(curves) > 1 and not first and all(np.array_equal(y, longest[panel.signal]) for y in curves.values()):
            # A disturbance, which is the same for all.
            data.append({**line, "y": longest[panel.signal], "line": {"color": "#555555"}, "showlegend": False})
        else:
            for rank, (name, curve) in reversed(list(enumerate(curves.items()))):  # The first is drawn on top.
                legend = {"name": label(name), "legendgroup": name, "showlegend": first, "legendrank": rank}
                style = {"color": styles.colour(name), "width": 1.3}
                data.append(
                    {**line, **legend, "y": curve, "line": style, "visible": name not in hidden or "legendonly"}
                )
        seen = [curve for name, curve in curves.items() if name not in hidden]
        if panel.target:
            style = {"color": "#444444", "width": 1.5, "dash": "dot", "shape": "hv"}
            data.append({**line, "y": longest[panel.target], "line": style, "name": "set point", "showlegend": first})
            seen.append(longest[panel.target])
        across = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "yref": axis, "line": GUIDE | {"color": "#cc3311"}}
        layout["shapes"] += [{**across, "y0": limit, "y1": limit} for limit in panel.limits]
        top = 1 - place / len(shown)
        domain = [max(top - (1 - _GAP) / len(shown), 0), top]
        layout[axis.replace("y", "yaxis")] = _axis(task, panel, seen) | {"domain": domain}
    bottom = f"y{len(shown) if len(shown) > 1 else ''}"
    layout["xaxis"] = {"title": {"text": f"time ({'h' if hours else 's'})"}, "anchor": bottom}
    return {"data": data, "layout": layout | {"legend": {"tracegroupgap": 0}, "showlegend": True}}


def _axis(task: Task, panel: Panel, curves: list[Array]) -> dict[str, Any]:
    """It spans the curves, so a far limit is named in the title rather than drawn."""
    low, high = float(np.nanmin(curves)), float(np.nanmax(curves))
    margin = 0.06 * (high - low) or 0.01 * abs(high) or 1.0
    unit = task.reported[panel.signal].unit
    name = (panel.title or panel.signal.replace("_", " ")) + ("" if unit in ("", "-") else f" ({unit})")
    limits = f"<br>limit {' and '.join(f'{limit:g}' for limit in panel.limits)}" if panel.limits else ""
    title = {"text": label(name) + limits, "font": {"size": 12}}
    return {"title": title, "range": [low - margin, high + margin], "exponentformat": "none", "anchor": "x"}
