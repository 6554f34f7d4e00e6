"""Szentannai's Bild 6-8 and 10. The paper prints neither its model nor a result in figures: they agree in kind only."""

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

import baselines
from fbc_cli.pages.page import PALETTE
from fbc_envs import cfb
from fbc_envs.plants.cfb import Cfb
from fbc_envs.runtime.records import Array
from fbc_envs.tasks.cfb import CURVE_LOADS
from fbc_envs.tasks.cfb_air_trim import PAPER_CHANGE, PAPER_LOAD, PAPER_STARTS
from fbc_envs.tasks.cfb_optimum import AIR_PER_COAL, PRIMARY_SHARE
from leaderboards.papers.check import Check, Reproduction
from tuning.studies.seeking_study import CONTROLLER, TASK, paper_searches

# Fouling is nominally zero, so its share is its value.
CHANGED_PLANT = {
    name: share if name == "fouling" else getattr(Cfb.nominal, name) * (1 + share)
    for name, share in PAPER_CHANGE.items()
}
_AIR_TITLE, _SHARE_TITLE = "total air (Nm³/s)", "primary share"
_TERM_TITLES = ("primary air", "total air", "temperature", "CO", "NO")
_DECADES = (-2, -1, 0, 1)


def terms_at(total_air: Array, share: Array, coal: Array | float, plant: cfb.Overrides = None) -> Array:
    """The five steady terms, along a new first axis."""
    state = cfb.steady_state(total_air, share, coal, plant)
    return np.array(list(cfb.cost_terms(total_air, share, state["bed_temperature"], state["co"], state["no"]).values()))


def surface(coal: float, plant: cfb.Overrides = None) -> tuple[Array, Array, Array]:
    """Total airs, primary shares, and the terms as (term, share, air) over the action range."""
    air, share = np.linspace(*AIR_PER_COAL, 43) * coal, np.linspace(*PRIMARY_SHARE, 41)
    return air, share, terms_at(air, share[:, None], coal, plant)


def _contour(air: Array, share: Array, cost: Array) -> go.Contour:
    return go.Contour(
        x=air,
        y=share,
        z=np.log10(cost).round(3),
        coloraxis="coloraxis",
        contours={"start": _DECADES[0], "end": _DECADES[-1], "size": 0.125},
        line={"width": 0.3},
        hovertemplate="%{x:.1f} Nm³/s, share %{y:.2f}: log₁₀ = %{z:.2f}<extra></extra>",
    )


def _star(best: cfb.Optimum, named: bool) -> go.Scatter:
    marker = {"symbol": "star", "size": 14, "color": "white", "line": {"color": "black", "width": 1}}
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
    legend = {"orientation": "h", "y": -0.15}
    return figure.update_layout(title=title, height=height, coloraxis={**scale, "colorbar": bar}, legend=legend)


def cost_surfaces(number: int, coal: float) -> go.Figure:
    """Bild 6 or 7: each term and their sum."""
    air, share, terms = surface(coal)
    best = cfb.optimum(coal)
    titles = [*(f"{name} term" for name in _TERM_TITLES), "K, their sum"]
    figure = make_subplots(2, 3, subplot_titles=titles, x_title=_AIR_TITLE, y_title=_SHARE_TITLE, vertical_spacing=0.14)
    for place, cost in enumerate([*terms, terms.sum(axis=0)]):
        figure.add_traces([_contour(air, share, cost), _star(best, place == 0)], place // 3 + 1, place % 3 + 1)
    figure.update_layout(margin={"t": 90, "l": 80})
    return _with_scale(figure, f"Bild {number}: the steady cost at {coal:g} kg/s of coal (a reconstruction)", 640)


def load_curves() -> go.Figure:
    """Bild 8: the best air against the load, and the outputs there."""
    best = cfb.optimum(CURVE_LOADS)
    state = cfb.steady_state(best.total_air, best.primary_share, CURVE_LOADS)
    curves = {
        "primary air (Nm³/s)": best.total_air * best.primary_share,
        "secondary air (Nm³/s)": best.total_air * (1 - best.primary_share),
        **{f"{each.name} ({each.unit})": state[each.name] for each in Cfb.outputs},
    }
    figure = make_subplots(3, 2, subplot_titles=list(curves), x_title="coal (kg/s)", vertical_spacing=0.12)
    for place, (name, values) in enumerate(curves.items()):
        line = go.Scatter(x=CURVE_LOADS, y=values, name=name, mode="lines", line={"color": PALETTE[0]})
        figure.add_trace(line, place // 2 + 1, place % 2 + 1)
    title = "Bild 8: the load curves, and the outputs on them (a reconstruction)"
    return figure.update_layout(title=title, height=680, showlegend=False, margin={"t": 90, "b": 70})


def search_paths(paths: dict[str, Array]) -> go.Figure:
    """Bild 10: searches from four starts over the changed plant's cost."""
    air, share, terms = surface(PAPER_LOAD, CHANGED_PLANT)
    figure = go.Figure(_contour(air, share, terms.sum(axis=0)))
    for start, colour in enumerate((*PALETTE[1:4], PALETTE[-1])):
        x, y = paths["total_air"][::4, start], paths["primary_share"][::4, start]
        look = {"mode": "lines+markers", "line": {"color": colour, "width": 1.2}, "name": f"start {start + 1}"}
        figure.add_scatter(x=x, y=y, marker={"size": [11] + [0] * (len(x) - 1), "opacity": 1}, **look)
    figure.add_trace(_star(cfb.optimum(PAPER_LOAD, CHANGED_PLANT), True))
    figure.update_xaxes(title=_AIR_TITLE, range=[96, 130]).update_yaxes(title=_SHARE_TITLE, range=[0.3, 0.65])
    return _with_scale(figure, "Bild 10: twelve hours of extremum seeking on a changed plant, with the probe", 560)


def reproduce() -> Reproduction:
    """The paper's statements about these figures, and the figures."""
    loads = np.array([20.0, 34.0])
    best = cfb.optimum(loads)
    terms = terms_at(best.total_air, best.primary_share, loads)
    primary, total, temperature, _, _ = 100 * terms / terms.sum(axis=0)
    fluidisation = primary + total
    curves = cfb.optimum(CURVE_LOADS)
    airs = curves.total_air * np.array([curves.primary_share, 1 - curves.primary_share])
    excess, paths = paper_searches(baselines.make(CONTROLLER, TASK), "validation", len(PAPER_STARTS))
    power = float(loads[1]) * Cfb.nominal.heating_value / 1e6
    checks = [
        Check("Section 4: thermal power at 34 kg/s (MW)", 300.0, power, "calibration", abs(power / 300 - 1) < 0.05),
        Check(
            "Bild 5-7: the temperature term's part of the least K",
            "matters at high load",
            f"{temperature[1]:.0f} % at 34 kg/s, {temperature[0]:.0f} % at 20",
            "likeness",
            bool(temperature[1] > 20 and temperature[0] < 5),
        ),
        Check(
            "Bild 5-7: the two fluidisation terms' part",
            "matter at low load",
            f"{fluidisation[0]:.0f} % at 20 kg/s, {fluidisation[1]:.0f} % at 34",
            "likeness",
            bool(fluidisation[0] > 20 and fluidisation[1] < 5),
        ),
        Check(
            "Bild 8: primary and secondary air against load (Nm³/s)",
            "like the curves used in practice",
            " and ".join(f"{low:.0f} to {high:.0f}" for low, high in airs[:, [0, -1]]),
            "likeness",
            bool((airs[:, -1] > airs[:, 0]).all() and (np.diff(curves.total_air) > 0).all()),
        ),
        Check(
            "Bild 10: K over the last two hours, above the changed plant's least",
            "the search finds the optimum from several starts",
            ", ".join(f"{100 * each:.1f} %" for each in excess),
            "likeness",
            bool(excess.max() < 0.05),
        ),
        Check(
            "Bild 3-4: the model against a real boiler", "validated on a 300 MWth boiler", None, "not modelled", None
        ),
    ]
    figures = [cost_surfaces(6, 34.0), cost_surfaces(7, 20.0), load_curves(), search_paths(paths)]
    return Reproduction("Szentannai", checks, figures)
