"""Miccio and Cosenza: Fig. 5-8 and 10-13."""

from typing import Any

import plotly.graph_objects as go
from plotly.subplots import make_subplots

from fbc_envs.runtime.records import Array
from leaderboards.papers.miccio_cosenza import Curves, Data
from leaderboards.report.episode import trajectories


def _temperatures(title: str, curves: Curves, against: str = "time (s)") -> go.Figure:
    figure = go.Figure([go.Scatter(x=x, y=temperature, name=name) for name, (x, temperature) in curves.items()])
    figure.update_xaxes(title=against, exponentformat="none")
    return figure.update_layout(title=title, yaxis_title="bed temperature (K)")


def _surfaces(grid: Array, heights: dict[str, Array]) -> go.Figure:
    figure = make_subplots(1, len(heights), subplot_titles=list(heights))
    style = {"contours": {"start": -175, "end": 175, "size": 25, "showlabels": True}, "colorscale": "RdBu_r"}
    for column, z in enumerate(heights.values(), 1):
        figure.add_contour(x=grid, y=grid, z=z, showscale=False, row=1, col=column, **style)
    figure.update_xaxes(title="scaled error").update_yaxes(title="scaled integral")
    return figure.update_layout(title="Fig. 8: rule surfaces")


def figures(data: Data) -> list[go.Figure | dict[str, Any]]:
    by_load, by_sun, steady = data.open_loop
    return [
        _temperatures("Fig. 5A and 6: fuel from 0.00028 to 0.000417 kg/s, at three engine loads", by_load),
        _temperatures("Fig. 7A: irradiance steps from 750 W/m², at 0.0006 kg/s and 8000 W", by_sun),
        _temperatures("Fig. 5B and 7B: steady temperature against fuel, at 8000 W", steady, "fuel (kg/s)"),
        _surfaces(data.grid, data.surfaces),
        *(trajectories(task, paths, title, panels=2) for title, (task, paths) in data.closed_loop.items()),
    ]
