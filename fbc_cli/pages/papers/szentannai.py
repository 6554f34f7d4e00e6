"""Szentannai's Bild 6-8 and 10."""

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from fbc_envs.runtime.records import Array
from fbc_envs.tasks.cfb.base import CURVE_LOADS
from leaderboards.papers.szentannai import Data, Surface
from leaderboards.report.page import PALETTE

_AXES = {"x_title": "total air (Nm³/s)", "y_title": "primary share"}
_TERM_TITLES = ("primary air", "total air", "temperature", "CO", "NO")
_DECADES = (-2, -1, 0, 1)


def _contour(surface: Surface, cost: Array) -> go.Contour:
    return go.Contour(
        x=surface.air,
        y=surface.share,
        z=np.log10(cost).round(3),
        coloraxis="coloraxis",
        contours={"start": _DECADES[0], "end": _DECADES[-1], "size": 0.125},
        line={"width": 0.3},
        hovertemplate="%{x:.1f} Nm³/s, share %{y:.2f}: log₁₀ = %{z:.2f}<extra></extra>",
    )


def _star(surface: Surface, named: bool) -> go.Scatter:
    best, marker = (
        surface.best,
        {"symbol": "star", "size": 14, "color": "white", "line": {"color": "black", "width": 1}},
    )
    return go.Scatter(
        x=[best.total_air], y=[best.primary_share], mode="markers", marker=marker, name="least K", showlegend=named
    )


def _with_scale(figure: go.Figure, title: str, height: int) -> go.Figure:
    bar = {"title": "cost", "tickvals": _DECADES, "ticktext": [f"{10.0**power:g}" for power in _DECADES]}
    scale = {
        "colorscale": [[0, "#f7fbff"], [0.5, "#c6dbef"], [1, "#3f6f9f"]],
        "cmin": _DECADES[0],
        "cmax": _DECADES[-1],
    }
    figure.update_layout(legend={"orientation": "h", "y": -0.15}, margin={"t": 90, "l": 80})
    return figure.update_layout(title=title, height=height, coloraxis={**scale, "colorbar": bar})


def _cost_surfaces(name: str, surface: Surface) -> go.Figure:
    titles = [*(f"{term} term" for term in _TERM_TITLES), "K, their sum"]
    figure = make_subplots(2, 3, subplot_titles=titles, vertical_spacing=0.14, **_AXES)
    for place, cost in enumerate([*surface.terms, surface.terms.sum(axis=0)]):
        figure.add_traces([_contour(surface, cost), _star(surface, place == 0)], place // 3 + 1, place % 3 + 1)
    return _with_scale(figure, f"{name}: the steady cost at {surface.coal:g} kg/s of coal (a reconstruction)", 640)


def _load_curves(curves: dict[str, Array]) -> go.Figure:
    figure = make_subplots(3, 2, subplot_titles=list(curves), x_title="coal (kg/s)", vertical_spacing=0.12)
    for place, (name, values) in enumerate(curves.items()):
        line = go.Scatter(x=CURVE_LOADS, y=values, name=name, mode="lines", line={"color": PALETTE[0]})
        figure.add_trace(line, place // 2 + 1, place % 2 + 1)
    title = "Bild 8: the load curves, and the outputs on them (a reconstruction)"
    return figure.update_layout(title=title, height=680, showlegend=False, margin={"t": 90, "b": 70})


def _search_paths(surface: Surface, searches: dict[str, dict[str, Array]]) -> go.Figure:
    figure = make_subplots(1, len(searches), subplot_titles=list(searches), horizontal_spacing=0.06, **_AXES)
    for column, paths in enumerate(searches.values(), 1):
        figure.add_trace(_contour(surface, surface.terms.sum(axis=0)), 1, column)
        for start, colour in enumerate((*PALETTE[1:4], PALETTE[-1])):
            x, y, name = paths["total_air"][::4, start], paths["primary_share"][::4, start], f"start {start + 1}"
            look = {"mode": "lines+markers", "line": {"color": colour, "width": 1.2}, "showlegend": column == 1}
            marker = {"size": [11] + [0] * (len(x) - 1), "opacity": 1}
            figure.add_scatter(x=x, y=y, name=name, legendgroup=name, marker=marker, row=1, col=column, **look)
        figure.add_trace(_star(surface, column == 1), 1, column)
    figure.update_xaxes(range=[96, 130]).update_yaxes(range=[0.3, 0.65])
    return _with_scale(figure, "Bild 10: twelve hours of extremum seeking on a changed plant, with the probe", 600)


def figures(data: Data) -> list[go.Figure]:
    return [
        *(_cost_surfaces(*each) for each in data.surfaces.items()),
        _load_curves(data.load_curves),
        _search_paths(data.changed_plant, data.searches),
    ]
