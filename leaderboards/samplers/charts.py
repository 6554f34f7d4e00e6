"""The curves and the page of a comparison of samplers."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fbc_envs.files import PathLike
from fbc_envs.runtime.records import Array
from leaderboards.report.page import THEME, Chart, Folded, Section, label, write_page
from leaderboards.report.styles import Styles
from leaderboards.scoring.table import Table
from tuning.suite.comparison import Comparison, Ranking

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_TERMS = (
    "Regret is the true value of the best trial so far, scaled so that the start has 1 and the best known value 0. "
    "A rank compares final regrets, and 1 is the best. A trial is unsafe if it trips the plant, fails, costs more than "
    "three times the start, or breaks a constraint. Lines are means over the seeds, and bands two standard errors."
)
_COLUMNS = 3


def figure(comparison: Comparison, ranking: Ranking | None = None) -> "Figure":
    """A Plotly figure of each sampler's mean regret against the episodes spent, beside its mean rank.

    Args:
        comparison: What `tuning.compare_samplers` or `published` gives.
        ranking: One of `comparison.rankings()`. By default the first, which has the most problems.
    """
    import plotly.graph_objects as go

    chart = _overview(comparison, ranking or comparison.rankings()[0])
    return go.Figure(chart["data"], {**chart["layout"], "template": THEME})


def report(comparison: Comparison, path: PathLike) -> Path:
    """Write a page with the rankings of a `comparison` and each problem's curves to `path`, and give that path."""
    sections: list[Section] = []
    for ranking in comparison.rankings():
        blocks = [comparison.caption(ranking), Table(*ranking.cells()), _overview(comparison, ranking)]
        count = len(ranking.problems)
        sections.append(Section(f"Ranking on {count} problem{'s' * (count > 1)}", blocks + [_TERMS] * (not sections)))
    finals = Folded("Mean final regret", [_finals(comparison)])
    return write_page(path, "Samplers", [*sections, Section("Each problem", [_by_problem(comparison), finals])])


def _colour(comparison: Comparison, sampler: str) -> str:
    return Styles(dict.fromkeys(comparison.samplers, "")).colour(sampler)


def _curve(comparison: Comparison, sampler: str, x: Array, problems: list[str], axes: str, legend: bool) -> list[Chart]:
    """A line for the mean regret over these problems, and a band for its uncertainty."""
    regrets = [comparison.regret(sampler, problem) for problem in problems]
    mean = np.mean([each.mean(axis=0) for each in regrets], axis=0)
    colour = _colour(comparison, sampler)
    shared = {"type": "scatter", "mode": "lines", "xaxis": f"x{axes}", "yaxis": f"y{axes}", "legendgroup": sampler}
    line = {"x": x.tolist(), "y": mean.round(4).tolist(), "name": label(sampler), "line": {"color": colour}}
    traces = [{**shared, **line, "showlegend": legend}]
    if min(map(len, regrets)) > 1:
        error = 2 * np.sqrt(sum(each.var(axis=0, ddof=1) / len(each) for each in regrets)) / len(regrets)
        outline = {
            "x": [*x.tolist(), *x[::-1].tolist()],
            "y": np.r_[mean + error, (mean - error)[::-1]].round(4).tolist(),
        }
        fill = {"fill": "toself", "fillcolor": colour, "opacity": 0.12, "line": {"width": 0}, "hoverinfo": "skip"}
        traces.append({**shared, **outline, **fill, "showlegend": False})
    return traces


def _overview(comparison: Comparison, ranking: Ranking) -> Chart:
    counts, trials = {comparison.episodes[each] for each in ranking.problems}, np.arange(1.0, comparison.trials + 1)
    x, unit = (trials * min(counts), "") if len(counts) == 1 else (trials, ", in whole trials")
    data = []
    for row in ranking.rows:
        data += _curve(comparison, row.sampler, x, ranking.problems, "", legend=False)
        colour = _colour(comparison, row.sampler)
        dot: Chart = {"type": "scatter", "mode": "markers", "xaxis": "x2", "yaxis": "y2", "showlegend": False}
        if row.low is not None and row.high is not None:
            dot["error_x"] = {"array": [row.high - row.rank], "arrayminus": [row.rank - row.low], "color": colour}
        data.append({**dot, "x": [row.rank], "y": [label(row.sampler)], "marker": {"color": colour, "size": 12}})
    count = len(ranking.problems)
    ranks = {"range": [0.8, len(ranking.rows) + 0.2], "dtick": 1, "title": {"text": "mean rank, 95 % interval"}}
    layout = {
        "height": 400,
        "title": {"text": label(ranking.problems[0]) if count == 1 else f"Means over {count} problems"},
        "xaxis": {"domain": [0, 0.58], "title": {"text": f"episodes spent{unit}"}},
        "yaxis": {"title": {"text": "regret (start 1, best known 0)"}, "rangemode": "tozero"},
        "xaxis2": {"domain": [0.72, 1], "anchor": "y2", **ranks},
        "yaxis2": {"anchor": "x2", "autorange": "reversed", "type": "category"},
    }
    return {"data": data, "layout": layout}


def _by_problem(comparison: Comparison) -> Chart:
    rows = -(-len(comparison.episodes) // _COLUMNS)
    grid = {"rows": rows, "columns": _COLUMNS, "pattern": "independent", "ygap": 0.42, "xgap": 0.2}
    layout: dict[str, Any] = {"grid": grid, "height": 130 + 230 * rows, "annotations": []}
    layout["legend"] = {"orientation": "h", "yref": "container", "y": 1, "yanchor": "top"}
    data, ran = [], comparison.samplers
    for place, (problem, episodes) in enumerate(comparison.episodes.items()):
        axes, x = str(place + 1) if place else "", episodes * np.arange(1.0, comparison.trials + 1)
        for sampler in (name for name in ran if problem in ran[name]):
            data += _curve(comparison, sampler, x, [problem], axes, legend=problem == ran[sampler][0])
        layout[f"xaxis{axes}"] = {"title": {"text": "episodes spent", "standoff": 4}}
        layout[f"yaxis{axes}"] = {"title": {"text": "regret" * (place % _COLUMNS == 0)}, "rangemode": "tozero"}
        above = {"xref": f"x{axes} domain", "yref": f"y{axes} domain", "x": 0, "y": 1, "yanchor": "bottom"}
        layout["annotations"].append({**above, "xanchor": "left", "text": label(problem), "showarrow": False})
    return {"data": data, "layout": layout}


def _finals(comparison: Comparison) -> Table:
    ran = comparison.samplers
    rows = [
        [
            problem,
            *(f"{comparison.regret(name, problem)[:, -1].mean():.3f}" if problem in ran[name] else "" for name in ran),
        ]
        for problem in comparison.episodes
    ]
    return Table(["problem", *ran], rows)
