"""The report's figures. A controller has the same colour and line in all of them."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from baselines.registry import LEARNERS
from fbc_cli.pages.page import label
from fbc_envs.task import Task
from leaderboards.contest import Trajectory
from leaderboards.ranking import Ranking

# Paul Tol's muted scheme for colour-blind readers. Controllers that share a colour never share a task.
_COLOURS = {
    **dict.fromkeys(("imc-pid", "lqr", "load-curves"), "#000000"),
    **dict.fromkeys(("imc-pid-tuned", "lqr-tuned", "load-curves-tuned", "pi-tuned"), "#888888"),
    **dict.fromkeys(("pi-ff", "self-tuning-pid", "extremum-seeking"), "#44aa99"),
    **dict.fromkeys(("fuzzy-pi", "extremum-seeking-sine"), "#999933"),
    "pi": "#332288",
    "pid": "#88ccee",
    "fuzzy-pi-linear": "#ddcc77",
    "mpc": "#117733",
    "ppo": "#cc6677",
    "residual-ppo": "#882255",
    "sac": "#aa4499",
}
_USERS = ("#ee7733", "#0077bb", "#cc3311", "#33bbee")
_GUIDE = {"color": "#777777", "width": 1, "dash": "dash"}


def colour(controller: str) -> str:
    return _COLOURS.get(controller) or _USERS[zlib.crc32(controller.encode()) % len(_USERS)]


def _marker(controller: str) -> dict[str, Any]:
    symbol = "diamond" if controller in LEARNERS else "circle" if controller in _COLOURS else "square"
    return {"color": colour(controller), "symbol": symbol, "size": 11}


def _log_axis(values: list[float], title: str) -> dict[str, Any]:
    """Logarithmic where the values span more than a factor of five."""
    wide = bool(values) and min(values) > 0 and max(values) > 5 * min(values)
    return {
        "title": title,
        "type": "log" if wide else "linear",
        **({"dtick": "D2", "tickformat": "~g"} if wide else {}),
    }


def scores(ranking: Ranking) -> go.Figure:
    """A row per controller: its score with the interval, and beside that its score on `shift`."""
    rows = ranking.rows
    shifted = ranking.task.split != "shift" and any(row.shift_score for row in rows)
    titles = [f"Score on {ranking.task.split}, 95 % interval", *(["Score on shift"] if shifted else [])]
    chart = make_subplots(1, len(titles), shared_yaxes=True, subplot_titles=titles, horizontal_spacing=0.04)
    for place, row in enumerate(rows):
        point = {"y": [place], "mode": "markers", "marker": _marker(row.controller), "name": label(row.controller)}
        below, above = np.nan_to_num([row.score - max(row.ci[0], row.score / 10), row.ci[1] - row.score])
        bar = {"array": [above], "arrayminus": [below], "color": colour(row.controller)}
        chart.add_scatter(x=[row.score], error_x=bar, row=1, col=1, **point)
        if shifted and row.shift_score:
            chart.add_scatter(x=[row.shift_score], row=1, col=2, **point)
    for column, values in enumerate(
        [[row.score for row in rows], [row.shift_score or 1 for row in rows]][: len(titles)]
    ):
        chart.update_xaxes(**_log_axis(values, "cost ÷ the reference's"), row=1, col=column + 1)
        chart.add_scatter(x=[1, 1], y=[-0.5, len(rows) - 0.5], mode="lines", line=_GUIDE, row=1, col=column + 1)
    names = [label(row.controller) for row in rows]
    chart.update_yaxes(tickvals=list(range(len(rows))), ticktext=names, range=[len(rows) - 0.5, -0.5])
    return chart.update_annotations(font_size=15).update_layout(height=130 + 26 * len(rows), showlegend=False)


def cost_against_travel(ranking: Ranking) -> go.Figure:
    chart = go.Figure()
    for row in ranking.rows:
        name = label(row.controller)
        chart.add_scatter(x=[row.travel], y=[row.score], mode="markers", marker=_marker(row.controller), name=name)
    return chart.update_layout(
        title="Cost against actuator travel: the lower left is best",
        # A controller that holds still travels by rounding alone, which would stretch the axis over many decades.
        xaxis=_log_axis([round(row.travel, 4) for row in ranking.rows], "travel per episode (full ranges)"),
        yaxis=_log_axis([row.score for row in ranking.rows], "score"),
        height=380,
    )


def learning_curves(ranking: Ranking) -> go.Figure:
    """Each seed's validation cost along its training, over the tuned classical controller's on the same episodes."""
    chart, lowest, longest, rival = go.Figure(), 1.0, 0.0, ""
    for name, record in ranking.records.items():
        for run, curve in enumerate(record.curves):
            steps, cost = np.array(curve["points"]).T
            ratio, rival = cost / curve["classical_cost"], curve["classical"]
            lowest, longest = min(lowest, ratio.min()), max(longest, steps[-1])
            group = {"name": label(name), "legendgroup": name, "showlegend": run == 0}
            chart.add_scatter(x=steps, y=ratio, mode="lines", line={"color": colour(name), "width": 1.5}, **group)
    chart.add_scatter(x=[0, longest], y=[1, 1], mode="lines", line=_GUIDE, name=label(rival))
    return chart.update_layout(
        title="Learning curves on validation episodes, a line per training seed",
        xaxis_title="environment steps",
        yaxis={"title": label(f"cost ÷ that of {rival}"), "type": "log", "range": np.log10([0.9 * lowest, 4]).tolist()},
        legend_tracegroupgap=0,
        height=360,
    )


def trajectories(task: Task, episodes: Mapping[str, Trajectory], title: str, panels: int | None = None) -> go.Figure:
    """Controllers on the same episode, a chart for each of the task's panels, or of its first few."""
    shown = task.panels[:panels]
    chart = make_subplots(len(shown), 1, shared_xaxes=True, vertical_spacing=0.15 / len(shown))
    hours = task.steps * task.period > 4 * 3600
    time = {"x0": 0, "dx": task.period / (3600 if hours else 1), "mode": "lines", "col": 1}
    longest = min(episodes.values(), key=lambda episode: np.isnan(episode["cost"]).sum())
    for row, panel in enumerate(shown, 1):
        curves = {name: episode[panel.signal].astype(np.float32) for name, episode in episodes.items()}
        if (
            len(curves) > 1
            and row > 1
            and all(np.array_equal(curve, longest[panel.signal].astype(np.float32)) for curve in curves.values())
        ):
            # A disturbance, which is the same for all.
            chart.add_scatter(
                y=next(iter(curves.values())), line={"color": "#555555"}, showlegend=False, row=row, **time
            )
        else:
            for name, curve in reversed(curves.items()):
                style = {"color": colour(name), "width": 1.3}
                group = {"name": label(name), "legendgroup": name, "showlegend": row == 1}
                chart.add_scatter(y=curve, line=style, row=row, **group, **time)
        if panel.target:
            target = longest[panel.target].astype(np.float32)
            style = {"color": "#000000", "width": 1.5, "dash": "dot", "shape": "hv"}
            chart.add_scatter(y=target, line=style, name="set point", showlegend=row == 1, row=row, **time)
            curves["set point"] = target
        low, high = np.nanmin(list(curves.values())), np.nanmax(list(curves.values()))
        margin = 0.06 * (high - low) or 0.01 * abs(high) or 1.0
        for limit in panel.limits:
            chart.add_hline(limit, line={**_GUIDE, "color": "#cc3311"}, row=row, col=1)
        unit = task.reported[panel.signal].unit
        limits = f"<br>limit {' and '.join(f'{limit:g}' for limit in panel.limits)}" if panel.limits else ""
        name = label(f"{panel.signal.replace('_', ' ')} ({unit})") + limits
        span = [float(low - margin), float(high + margin)]
        chart.update_yaxes(
            title={"text": name, "font": {"size": 12}}, range=span, exponentformat="none", row=row, col=1
        )
    chart.update_xaxes(title=f"time ({'h' if hours else 's'})", row=len(shown), col=1)
    return chart.update_layout(
        title=label(title),
        height=120 + 170 * len(shown),
        legend={"traceorder": "grouped+reversed", "tracegroupgap": 0},
    )
