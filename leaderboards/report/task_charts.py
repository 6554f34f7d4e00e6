"""The report's charts of one task."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from baselines.anchors import anchor
from leaderboards.report.axes import farthest, line_at_one, names_axis, point, ratio_axis
from leaderboards.report.page import Chart, label
from leaderboards.report.styles import GUIDE, Styles
from leaderboards.robustness.stress import Stress, sized
from leaderboards.scoring.ranking import Ranking


def costs(ranking: Ranking, styles: Styles) -> Chart:
    """A line for each method: its relative cost with the interval, and beside that its cost on `shift`."""
    rows, split = ranking.rows, ranking.task.split
    most = farthest([row.relative for row in rows])
    data = [point(row.controller, styles, row.relative, y, row.relative_ci, most=most) for y, row in enumerate(rows)]
    spanned = [1, *(min(end, most) for row in rows for end in (row.relative, row.relative_ci[1]))]
    spanned += [max(row.relative_ci[0], 0.8 * rows[0].relative) for row in rows if row.relative <= most]
    title = f"on {split}: cost ÷ that of {ranking.anchor.controller}"
    layout: dict[str, Any] = {
        "title": {"text": "Cost, with its 95 % interval: further left is better"},
        "xaxis": ratio_axis(spanned, title),
        "yaxis": names_axis([row.controller for row in rows]),
        "shapes": [line_at_one()],
        "height": 130 + 24 * len(rows),
        "showlegend": False,
    }
    shifted = [(row.controller, row.shift_score, place) for place, row in enumerate(rows) if row.shift_score]
    if shifted and split != "shift":
        most = farthest([score for _, score, _ in shifted])
        data += [point(name, styles, score, place, most=most) | {"xaxis": "x2"} for name, score, place in shifted]
        title = f"outside the training range: cost ÷ that of {ranking.task.reference}"
        beside = ratio_axis([1, *(min(score, most) for _, score, _ in shifted)], title) | {
            "domain": [0.58, 1],
            "anchor": "y",
        }
        layout |= {"xaxis": {**layout["xaxis"], "domain": [0, 0.54]}, "xaxis2": beside}
        layout["shapes"] = [line_at_one(), line_at_one("x2")]
    return {"data": data, "layout": layout}


def cost_against_travel(ranking: Ranking, styles: Styles) -> Chart:
    """Every row, and the line along which one classical controller trades the one for the other."""
    rows, front = ranking.rows, ranking.board.front
    most = farthest([row.relative for row in rows])
    data = [point(row.controller, styles, row.relative, row.travel, most=most, along="y") for row in rows]
    if front and front.controller in ranking.records and ranking.task.split != "shift":
        tuned = ranking.row(front.controller)
        line = {
            "x": [tuned.travel * share for share in (1, *front.travel)],
            "y": [tuned.relative * share for share in (1, *front.cost)],
            "mode": "lines+markers",
            "line": {"color": styles.colour(front.controller), "width": 1.5},
            "marker": {"size": 5},
            "name": label(f"{front.controller}, tuned for less travel"),
        }
        data.append(line)
    # A controller that holds still travels by rounding alone, which would stretch the axis over many decades.
    layout = {
        "title": {"text": "Cost against actuator travel: the lower left is best"},
        "xaxis": ratio_axis([round(x, 4) for each in data for x in each["x"]], "travel per episode (full ranges)"),
        "yaxis": ratio_axis([y for each in data for y in each["y"]], f"cost ÷ that of {ranking.anchor.controller}"),
        "legend": {"tracegroupgap": 0},
        "height": max(380, 130 + 20 * len(data)),
    }
    return {"data": data, "layout": layout}


def learning_curves(ranking: Ranking, styles: Styles, by_cpu_time: bool = False) -> Chart | None:
    """Each seed's validation cost along its training, over the anchor's on the same episodes; None without curves."""
    frozen, data, units = anchor(ranking.task), list[dict[str, Any]](), set()
    for row in ranking.rows:
        for run, curve in enumerate(ranking.records[row.controller].curves * bool(row.cpu_seconds or not by_cpu_time)):
            unit, unit_cost = curve["classical"], curve["classical_cost"]
            if frozen and unit != frozen.controller:
                unit, unit_cost = frozen.controller, frozen.curve_cost
            steps, cost = np.array(curve["points"]).T
            spent = steps
            if by_cpu_time:  # A curve without times of its own is taken to have spent them evenly.
                spent = np.array(curve.get("cpu_seconds", steps / steps[-1] * (row.cpu_seconds or 0)))
            legend = {"name": label(row.controller), "legendgroup": row.controller, "showlegend": run == 0}
            line = {"color": styles.colour(row.controller), "width": 1.5}
            mode = "lines" if len(steps) > 2 else "lines+markers"
            data.append({"x": spent, "y": cost / unit_cost, "mode": mode, "line": line, **legend})
            units.add(unit)
    if not data:
        return None
    # The axis ends soon above the curves' best costs, or their first points would flatten all that follows.
    best, own = [float(each["y"].min()) for each in data], [label(row.controller) for row in ranking.own]
    most = farthest(best)
    best = [least for least, each in zip(best, data, strict=True) if least <= most or each["name"] in own]
    top = min(max(float(each["y"].max()) for each in data), max(best) * min(1.03 * max(best) / min(best), 1.5))
    across = {"type": "log", "exponentformat": "SI", "dtick": 1}
    effort = "CPU time" if by_cpu_time else "environment steps"
    layout = {
        "title": {"text": f"Validation cost against {effort}, a line for each training seed"},
        "xaxis": across | {"title": {"text": effort + " (s)" * by_cpu_time}},
        "yaxis": ratio_axis([1, top, *best], f"cost ÷ that of {' or '.join(sorted(units))}"),
        "shapes": [{"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": 1, "y1": 1, "line": GUIDE}],
        "legend": {"tracegroupgap": 0},
        "showlegend": True,
        "height": 380,
    }
    return {"data": data, "layout": layout}


def faults(results: Sequence[Stress]) -> Chart:
    """A heat map of the factor on each method's cost under each fault."""
    names, factors = list(results[0].faults), [1, 1.5, 2, 3, 5, 10]
    ratios = np.array([[each.faults[name] for name in names] for each in results])
    heat = {
        "type": "heatmap",
        "z": np.log10(np.maximum(ratios, 1e-9)).tolist(),
        "text": [[f"{ratio:.2f}" if ratio < 10 else f"{ratio:,.0f}" for ratio in row] for row in ratios],
        "texttemplate": "%{text}",
        "hoverinfo": "text",
        "zmin": 0,
        "zmax": 1,
        "colorscale": [[0, "#ffffff"], [0.1, "#fee8c8"], [0.4, "#fdbb84"], [1, "#b30000"]],
        "colorbar": {"tickvals": np.log10(factors).tolist(), "ticktext": list(map(str, factors)), "thickness": 14},
        "xgap": 1,
        "ygap": 1,
    }
    columns = [f"{name}<br>{sized(name, results[0].sizes[name])}" for name in names]
    plain = {"showgrid": False, "showline": False}
    layout = {
        "title": {"text": "Cost under each fault, over the cost without it"},
        "xaxis": {"tickvals": list(range(len(names))), "ticktext": columns, **plain},
        "yaxis": names_axis([each.controller for each in results]) | plain,
        "height": max(140 + 28 * len(results), 240),
    }
    return {"data": [heat], "layout": layout}
