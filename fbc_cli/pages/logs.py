"""What the charts of a log share: panels over one time axis, and lines thinned for a long log."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go
from numpy.typing import NDArray
from plotly.subplots import make_subplots

from fbc_envs.runtime.records import Array
from leaderboards.report.page import PALETTE, label

MOST_POINTS = 4000
BLUE, RED, GREEN, *_ = PALETTE


def warned(warnings: Sequence[str]) -> list[str]:
    """The warnings as paragraphs of a page."""
    return [f"Warning: {warning}" for warning in warnings]


def panels(titles: Sequence[str], heights: Sequence[float]) -> go.Figure:
    """Empty panels, one over another, with these axis titles and relative heights."""
    figure = make_subplots(rows=len(titles), shared_xaxes=True, row_heights=list(heights), vertical_spacing=0.04)
    for row, title in enumerate(titles, 1):
        figure.update_yaxes(title_text=label(title), row=row, col=1)
    figure.update_xaxes(title_text="time since the first row (s)", row=len(titles), col=1)
    return figure.update_layout(height=760, legend={"orientation": "h", "y": 1.0, "yanchor": "bottom"})


def draw(
    figure: go.Figure,
    row: int,
    name: str,
    time: Array,
    values: Array,
    colour: str,
    listed: bool = True,
    **line: float | str,
) -> None:
    """Add a line to the panel `row`, counted from 1; `listed` puts it in the legend."""
    rows = thinned(values)
    style = {"color": colour, "width": 1.2, **line}
    figure.add_scatter(
        x=time[rows], y=values[rows], mode="lines", line=style, name=name, showlegend=listed, row=row, col=1
    )


def thinned(values: Array) -> NDArray[np.intp]:
    """At most `MOST_POINTS` rows to draw. They are the extremes of each stretch, so no spike is lost."""
    rows = np.arange(len(values))
    if len(rows) <= MOST_POINTS:
        return rows
    stretches = np.array_split(rows, MOST_POINTS // 2)
    return np.unique([each[pick(values[each])] for each in stretches for pick in (np.argmin, np.argmax)])
