"""The report's charts over several tasks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from baselines.anchors import BEST_CLASSICAL
from leaderboards.report.axes import line_at_one, names_axis, point, ratio_axis
from leaderboards.report.page import Chart, label
from leaderboards.report.sentences import unit_of_cost
from leaderboards.report.styles import Styles
from leaderboards.report.tables import bare
from leaderboards.scoring.ranking import Ranking
from leaderboards.scoring.statistics import compare
from leaderboards.scoring.suite import Aggregate, suite_runs

_FARTHEST = 1.5
"""A relative cost above this would squeeze the close ones together, so it is drawn as an arrow with its figure."""


def styles_of(rankings: Sequence[Ranking]) -> Styles:
    """The styles of a report. The strongest colours go to the user's methods, the learners and the anchors."""
    kinds = {row.controller: str(row.kind) for ranking in rankings for row in ranking.rows}
    anchors = {ranking.anchor.controller: ranking.anchor.kind for ranking in rankings}
    kinds = anchors | kinds  # An anchor is drawn even where it is no row.
    order = sorted(kinds, key=lambda name: (kinds[name] != "user", kinds[name] != "learned", name not in anchors, name))
    together = [name for name in kinds if kinds[name] in ("user", "learned")]
    groups = [together, [*suite_runs(rankings), BEST_CLASSICAL], *(ranking.records for ranking in rankings)]
    return Styles({name: kinds.get(name, "classical") for name in (*order, BEST_CLASSICAL)}, groups)


def scores(rankings: Sequence[Ranking], aggregates: Sequence[Aggregate], styles: Styles) -> Chart:
    """A line for each method: the interquartile mean of its relative cost, with the interval."""
    data = [point(each.method, styles, each.iqm, place, (each.low, each.high)) for place, each in enumerate(aggregates)]
    names = [each.method + f" ({each.tasks} of the tasks)" * (each.tasks < len(rankings)) for each in aggregates]
    spanned = [1, *(end for each in aggregates for end in (each.low, each.iqm, each.high))]
    layout = {
        "title": {"text": "Suite score, with its 95 % interval: further left is better"},
        "xaxis": ratio_axis(spanned, f"interquartile mean of cost ÷ that of {unit_of_cost(rankings)}"),
        "yaxis": names_axis(names),
        "shapes": [line_at_one()],
        "height": 130 + 26 * len(aggregates),
        "showlegend": False,
    }
    return {"data": data, "layout": layout}


def profile(rankings: Sequence[Ranking], styles: Styles) -> Chart:
    """For each method on all the tasks, the share of its runs that cost less than a multiple of the anchor."""
    runs = suite_runs(rankings)
    runs = {name: each for name, each in runs.items() if len(each.costs) == len(rankings) and name != BEST_CLASSICAL}
    found = [1.0, *(float(score) for each in runs.values() for task in each.scores().values() for score in task)]
    ends = max(0.97 * min(found), 0.01), 1.03 * min(max(found), max(4.0, 2 * float(np.median(found))))
    limits, data = np.geomspace(*ends, 200), list[dict[str, Any]]()
    for name, each in runs.items():
        share, (low, high) = each.profile(limits)
        group = {"name": label(name), "legendgroup": name, "mode": "lines"}
        band = {"fill": "toself", "fillcolor": styles.colour(name), "opacity": 0.12, "line": {"width": 0}}
        outline = {"x": np.concatenate([limits, limits[::-1]]), "y": np.concatenate([high, low[::-1]])}
        data.append({**group, **outline, **band, "showlegend": False, "hoverinfo": "skip"})
        data.append({**group, "x": limits, "y": share, "line": {"color": styles.colour(name), "width": 2}})
    layout = {
        "title": {"text": "Performance profile, with 95 % bands: higher is better. A run is one seed on one task"},
        "xaxis": ratio_axis(ends, f"cost ÷ that of {unit_of_cost(rankings)}"),
        "yaxis": {"title": {"text": "share of runs that cost less"}, "range": [-0.03, 1.03]},
        "shapes": [line_at_one()],
        "legend": {"tracegroupgap": 0},
        "showlegend": True,
        "height": max(380, 130 + 20 * len(runs)),
    }
    return {"data": data, "layout": layout}


def verdicts(rankings: Sequence[Ranking], styles: Styles) -> Chart:
    """A line for each task: each learner and each of the user's methods, against the best classical controller."""
    units = [each.records.get(each.overtaken_by or "", each.anchor) for each in rankings]
    rows = [(place, row) for place, each in enumerate(rankings) for row in each.rows if row.kind in ("user", "learned")]
    lanes = list(dict.fromkeys(row.controller for _, row in sorted(rows, key=lambda each: each[1].kind != "user")))
    data, spanned = [], [0.95, 1.05]
    for place, row in rows:
        ranking = rankings[place]
        present = [name for name in lanes if name in ranking.records]
        height = place + 0.75 * ((present.index(row.controller) + 0.5) / len(present) - 0.5)
        paired = compare(ranking.records[row.controller].costs, units[place].costs)
        data.append(point(row.controller, styles, paired.ratio, height, (paired.low, paired.high), most=_FARTHEST))
        marker = data[-1]["marker"] | {"size": 9}
        if row.deployable is False:
            marker |= {"symbol": marker["symbol"] + "-open", "line": {"width": 1.5}}
        data[-1] |= {"showlegend": False, "marker": marker}
        spanned.append(min(paired.ratio, _FARTHEST))
    data += [point(name, styles, 1, -9) for name in lanes]  # They lie outside the chart, and make its legend.
    layout = {
        "title": {"text": "Against classical control. Hollow: not deployable"},
        "xaxis": ratio_axis(
            spanned, "cost ÷ that of the controller on the left, with its 95 % interval; below 1 is better"
        ),
        "yaxis": names_axis(
            [f"{bare(each.task.id)}: {unit.controller}" for each, unit in zip(rankings, units, strict=True)]
        ),
        "shapes": [line_at_one()],
        "legend": {"tracegroupgap": 0},
        "showlegend": True,
        "height": max(150 + (12 + 9 * len(lanes)) * len(rankings), 130 + 22 * len(lanes)),
    }
    return {"data": data, "layout": layout}
