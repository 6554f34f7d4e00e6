"""Axes and marks that the report's charts share."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from leaderboards.report.page import label
from leaderboards.report.styles import GUIDE, Styles
from leaderboards.scoring.table import figure

_FINE = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9)


def ratio_axis(values: Iterable[float], title: str) -> dict[str, Any]:
    """An axis that spans the values. It is logarithmic where they are positive and span more than a factor of 2.5."""
    finite = [value for value in values if math.isfinite(value)] or [1.0]
    low, high = min(finite), max(finite)
    if low <= 0 or high <= 2.5 * low:
        margin = 0.06 * (high - low) or 0.05 * abs(high) or 1.0
        return {"title": {"text": label(title)}, "type": "linear", "range": [low - margin, high + margin]}
    ends = np.log10([low, high])
    decades = ends[1] - ends[0]
    steps = _FINE if decades < 0.9 else (1, 2, 3, 5) if decades < 1.8 else (1, 3) if decades < 4 else (1,)
    ticks = [step * 10.0**power for power in range(math.floor(ends[0]), math.ceil(ends[1]) + 1) for step in steps]
    return {
        "title": {"text": label(title)},
        "type": "log",
        "range": (ends + np.array([-0.04, 0.04]) * decades).tolist(),
        "tickvals": ticks,
        "ticktext": [f"{tick:g}" for tick in ticks],
    }


def farthest(ratios: Sequence[float]) -> float:
    """The ratio beyond which a few poor methods would squeeze all others together."""
    least, usual = np.quantile(ratios, [0, 0.75])
    return float(1.2 * usual * min(usual / least, 10) ** 2) if least > 0 else math.inf


def names_axis(names: Sequence[str]) -> dict[str, Any]:
    """A vertical axis with a line for each name, the first at the top."""
    places = list(range(len(names)))
    return {"tickvals": places, "ticktext": list(map(label, names)), "range": [len(names) - 0.5, -0.5]}


def point(
    name: str,
    styles: Styles,
    value: float,
    place: float,
    interval: Sequence[float] = (),
    *,
    most: float = math.inf,
    along: str = "x",
) -> dict[str, Any]:
    """A method's marker at `value` along one axis, with a bar over its `interval`.

    A value above `most` is drawn there, as an arrow with its figure.
    """
    trace: dict[str, Any] = {"x": [place], "y": [place], along: [min(value, most)], "mode": "markers"}
    trace |= {"marker": styles.marker(name), "name": label(name), "legendgroup": name}
    if value > most:
        trace["marker"]["symbol"] = "triangle-right" if along == "x" else "triangle-up"
        text = {"text": [figure(value)], "textposition": "middle left", "textfont": {"size": 10}}
        trace |= {"mode": "markers+text", "hoverinfo": "text+name", **text}
    elif interval and not math.isnan(interval[0]):
        # An interval may reach down to zero, which a logarithmic axis cannot show.
        ends = {"array": [interval[1] - value], "arrayminus": [value - max(interval[0], value / 100)]}
        trace[f"error_{along}"] = {**ends, "color": styles.colour(name), "width": 0, "thickness": 1.5}
    return trace


def line_at_one(axis: str = "x") -> dict[str, Any]:
    """A vertical line at 1 on a horizontal axis."""
    return {"type": "line", "xref": axis, "x0": 1, "x1": 1, "yref": "paper", "y0": 0, "y1": 1, "line": GUIDE}
