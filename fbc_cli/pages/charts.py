"""The report's figures. A controller has the same colour and line in all of them."""

import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from baselines.registry import LEARNERS
from fbc_cli.pages.page import label
from fbc_envs.task import Task
from leaderboards.robustness.stress import Stress
from leaderboards.running.run import Trajectory
from leaderboards.scoring.ranking import NOT_LEARNING, Ranking
from leaderboards.scoring.statistics import compare
from leaderboards.scoring.summary import bare

# Paul Tol's schemes for colour-blind readers, extended. Controllers that share a colour never share a task.
_COLOURS = {
    **dict.fromkeys(("imc-pid", "lqr", "load-curves"), "#000000"),
    **dict.fromkeys(("imc-pid-tuned", "lqr-tuned", "load-curves-tuned", "pi-tuned"), "#888888"),
    **dict.fromkeys(("pi-ff", "self-tuning-pid", "extremum-seeking"), "#44aa99"),
    **dict.fromkeys(("fuzzy-pi", "extremum-seeking-sine"), "#999933"),
    **dict.fromkeys(("pid-2dof", "o2-trim"), "#0077bb"),
    **dict.fromkeys(("lqg", "rto"), "#e69f00"),
    **dict.fromkeys(("smith", "extremum-seeking-plain"), "#664411"),
    "multi-model": "#cc3311",
    "pi": "#332288",
    "pid": "#88ccee",
    "fuzzy-pi-linear": "#ddcc77",
    "mpc": "#117733",
    "ppo": "#cc6677",
    "residual-ppo": "#882255",
    "sac": "#aa4499",
}
_USERS = ("#ee7733", "#00aaff", "#ee3377", "#55cc00")
_GUIDE = {"color": "#777777", "width": 1, "dash": "dash"}
_FARTHEST = 2.2
"""A verdict's ratio above this is drawn as an arrow with its figure, or it would squeeze the close ones together."""


def colour(controller: str) -> str:
    return _COLOURS.get(controller) or _USERS[zlib.crc32(controller.encode(errors="replace")) % len(_USERS)]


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


def verdicts(rankings: Sequence[Ranking]) -> go.Figure:
    """A row per task: each learner's cost over that of the best controller that does not learn, and the yardstick."""
    chart, values = go.Figure(), [1.0]

    def add(name: str, place: float, ratio: float, marker: dict[str, Any], **more: Any) -> None:
        group = {"name": name, "legendgroup": name, "showlegend": False, "mode": "markers"}
        chart.add_scatter(x=[ratio], y=[place], marker=marker, **(group | more))
        values.append(ratio)

    ticks = []
    for place, ranking in enumerate(rankings):
        other = ranking.chosen(*NOT_LEARNING) or ranking.reference
        ticks.append(label(f"{bare(ranking.task.id)}: {other.controller}"))
        for lane, name in enumerate(LEARNERS):
            if name in ranking.records:
                paired = compare(ranking.records[name].costs, ranking.records[other.controller].costs)
                below, above = np.nan_to_num([paired.ratio - paired.low, paired.high - paired.ratio])
                bar = {"array": [above], "arrayminus": [below], "color": colour(name), "width": 0}
                height = place + 0.24 * (lane - 1)
                if paired.ratio <= _FARTHEST:
                    add(name, height, paired.ratio, {**_marker(name), "size": 9}, error_x=bar)
                else:
                    arrow = {**_marker(name), "symbol": "triangle-right"}
                    text = {"text": [f"{paired.ratio:.3g}"], "textposition": "middle right", "hoverinfo": "text+name"}
                    add(name, height, _FARTHEST, arrow, mode="markers+text", **text)
        if ranking.yardstick and ranking.yardstick.cost > 0:
            stroke = {"symbol": "line-ns", "size": 18, "line": {"color": "#000000", "width": 2}}
            add("yardstick", place, ranking.yardstick.cost / other.cost, stroke)
    for name in {trace.name for trace in chart.data}:  # The legend shows an arrow only where a name has nothing else.
        min(chart.select_traces({"name": name}), key=lambda trace: trace.text is not None).showlegend = True
    chart.add_vline(1, line=_GUIDE)
    steps = [0.1, 0.2, 0.3, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.25, 1.5, 2]
    return chart.update_layout(
        title="Learners against the best controller that does not learn, with 95 % intervals",
        xaxis={
            "title": "cost ÷ that controller's; left of 1 is better",
            "type": "log",
            "tickvals": steps,
            "range": np.log10([0.93 * min(values), 1.1 * max(values)]).tolist(),
        },
        yaxis={"tickvals": list(range(len(ticks))), "ticktext": ticks, "range": [len(ticks) - 0.5, -0.5]},
        legend_tracegroupgap=0,
        height=170 + 36 * len(rankings),
    )


def faults(results: Sequence[Stress]) -> go.Figure:
    """A heat map of the factor on each contender's cost under each fault."""
    names = list(results[0].faults)
    ratios = np.array([[each.faults[name] for name in names] for each in results])
    factors = [1, 1.5, 2, 3, 5, 10]
    heat = go.Heatmap(
        z=np.log10(np.maximum(ratios, 1e-9)),
        text=[[f"{ratio:.2f}" if ratio < 10 else f"{ratio:,.0f}" for ratio in row] for row in ratios],
        texttemplate="%{text}",
        hoverinfo="text",
        zmin=0,
        zmax=1,
        colorscale=[[0, "#ffffff"], [0.1, "#fee8c8"], [0.4, "#fdbb84"], [1, "#b30000"]],
        colorbar={"tickvals": np.log10(factors), "ticktext": [f"{each:g}" for each in factors], "thickness": 14},
        xgap=1,
        ygap=1,
    )
    columns = [f"{name}<br>{results[0].sizes[name]:g}" for name in names]
    rows = [label(each.controller) for each in results]
    plain = {"showgrid": False, "showline": False}
    return go.Figure(heat).update_layout(
        title="Cost under each fault, over the cost without it",
        xaxis={"tickvals": list(range(len(names))), "ticktext": columns, **plain},
        yaxis={"tickvals": list(range(len(rows))), "ticktext": rows, "autorange": "reversed", **plain},
        height=max(140 + 28 * len(rows), 240),
    )


def cost_against_travel(ranking: Ranking) -> go.Figure:
    """Every row, and the line along which the best controller that does not learn trades the one for the other."""
    chart, front = go.Figure(), ranking.board.front
    if front and front.controller in ranking.records and ranking.task.split != "shift":
        tuned = ranking.row(front.controller)
        chart.add_scatter(
            x=tuned.travel * np.array([1, *front.travel]),
            y=tuned.score * np.array([1, *front.cost]),
            mode="lines+markers",
            line={"color": colour(front.controller), "width": 1.5},
            marker={"size": 5},
            name=label(f"{front.controller}, tuned for less travel"),
        )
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
        name = label(f"{panel.title or panel.signal.replace('_', ' ')} ({unit})") + limits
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
