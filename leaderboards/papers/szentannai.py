"""Szentannai's Bild 5-8 and 10. The paper prints neither its model nor a result in figures: they agree in kind only."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter

import baselines
from fbc_envs import cfb
from fbc_envs.plants.cfb import Cfb
from fbc_envs.runtime.records import Array
from fbc_envs.tasks.cfb.air_trim import PAPER_CHANGE, PAPER_LOAD, PAPER_STARTS
from fbc_envs.tasks.cfb.base import CURVE_LOADS
from fbc_envs.tasks.cfb.optimum import AIR_PER_COAL, PRIMARY_SHARE
from leaderboards.papers.check import Check, Kind, Reproduction, adopted, near, not_modelled
from tuning.studies.seeking_study import CONTROLLER, TASK, paper_searches

# Fouling is nominally zero, so its share is its value.
CHANGED_PLANT = {
    name: share if name == "fouling" else getattr(Cfb.nominal, name) * (1 + share)
    for name, share in PAPER_CHANGE.items()
}
FULL_LOAD, LOW_LOAD = 34.0, 20.0  # kg/s of coal
SEEKERS: dict[str, tuple[str, Kind]] = {
    "extremum-seeking-plain": ("Bild 10: the paper's own method, at its shipped settings; K above the least", "claim"),
    # Its study is constrained on this very result.
    CONTROLLER: ("Bild 10: K over the last two hours, above the changed plant's least", "calibration"),
}
UNCOMPARED = (
    not_modelled("Bild 1: the losses of a conventional furnace", "a sketch after Thiel"),
    not_modelled("Bild 3: the model against a real boiler, in time", "validated on a 300 MWth boiler"),
    not_modelled("Bild 4: the model against a real boiler, by height", "validated on a 300 MWth boiler"),
    adopted("Bild 2: air from curves against the load", "a block diagram", "the controller load-curves"),
    adopted("Bild 9: the proposed structure", "a block diagram", "the controller extremum-seeking-plain"),
)


class Surface(NamedTuple):
    """The steady cost over the action range."""

    coal: float
    air: Array
    share: Array
    terms: Array
    """(term, share, air)."""
    best: cfb.Optimum


class Data(NamedTuple):
    surfaces: dict[str, Surface]
    """By the paper's name for the figure."""
    load_curves: dict[str, Array]
    """At `CURVE_LOADS`, by name and unit."""
    changed_plant: Surface
    searches: dict[str, dict[str, Array]]
    """Each seeker's trajectories, as (time, start)."""


def _terms(total_air: Array, share: Array, coal: float, plant: cfb.Overrides = None) -> Array:
    """The five steady terms, along a new first axis."""
    state = cfb.steady_state(total_air, share, coal, plant)
    return np.array(list(cfb.cost_terms(total_air, share, state["bed_temperature"], state["co"], state["no"]).values()))


def _surface(coal: float, plant: cfb.Overrides = None) -> Surface:
    air, share = np.linspace(*AIR_PER_COAL, 43) * coal, np.linspace(*PRIMARY_SHARE, 41)
    return Surface(coal, air, share, _terms(air, share[:, None], coal, plant), cfb.optimum(coal, plant))


def _parts(full: Surface, low: Surface) -> list[Check]:
    terms = np.array([_terms(each.best.total_air, each.best.primary_share, each.coal) for each in (full, low)]).T
    primary, total, temperature, _, _ = 100 * terms / terms.sum(axis=0)
    fluidisation, tolerance = primary + total, "over 20 % there, under 5 % at the other end"
    return [
        Check(
            "Bild 5-7: the temperature term's part of the least K",
            "matters at high load",
            f"{temperature[0]:.0f} % at {full.coal:g} kg/s, {temperature[1]:.0f} % at {low.coal:g}",
            "calibration",  # The limits and softnesses of the terms were chosen to show this.
            temperature[0] > 20 and temperature[1] < 5,
            tolerance,
        ),
        Check(
            "Bild 5-7: the two fluidisation terms' part",
            "matter at low load",
            f"{fluidisation[1]:.0f} % at {low.coal:g} kg/s, {fluidisation[0]:.0f} % at {full.coal:g}",
            "calibration",
            fluidisation[1] > 20 and fluidisation[0] < 5,
            tolerance,
        ),
    ]


def _minimum(figure: str, surface: Surface) -> Check:
    cost, best = surface.terms.sum(axis=0), surface.best
    lowest = cost == minimum_filter(cost, size=9, mode="nearest")
    return Check(
        f"{figure}: the cost at {surface.coal:g} kg/s",
        "a surface with a minimum; no value printed",
        f"least at {float(best.total_air):.0f} Nm³/s and a primary share of {float(best.primary_share):.2f}",
        "calibration",
        lowest.sum() == lowest[1:-1, 1:-1].sum() == 1,
        "one minimum, inside the action range",
    )


def _load_curves() -> tuple[Check, dict[str, Array]]:
    best = cfb.optimum(CURVE_LOADS)
    state = cfb.steady_state(best.total_air, best.primary_share, CURVE_LOADS)
    primary, secondary = airs = best.total_air * np.array([best.primary_share, 1 - best.primary_share])
    check = Check(
        "Bild 8: primary and secondary air against load (Nm³/s)",
        "like the curves used in practice",
        " and ".join(f"{low:.0f} to {high:.0f}" for low, high in airs[:, [0, -1]]),
        "likeness",
        bool((airs[:, -1] > airs[:, 0]).all() and (np.diff(best.total_air) > 0).all()),
        "both rise with the load",
    )
    outputs = {f"{each.name} ({each.unit})": state[each.name] for each in Cfb.outputs}
    return check, {"primary air (Nm³/s)": primary, "secondary air (Nm³/s)": secondary, **outputs}


def reproduce() -> Reproduction[Data]:
    surfaces = {"Bild 6": _surface(FULL_LOAD), "Bild 7": _surface(LOW_LOAD)}
    (rising, curves), power = _load_curves(), FULL_LOAD * Cfb.nominal.heating_value / 1e6
    checks = [
        near("Section 4: thermal power at 34 kg/s (MW)", 300.0, power, "calibration", 15.0),
        *_parts(*surfaces.values()),
        *(_minimum(*each) for each in surfaces.items()),
        rising,
    ]
    searches = {}
    for name, (item, kind) in SEEKERS.items():
        excess, searches[name] = paper_searches(baselines.make(name, TASK), "validation", len(PAPER_STARTS))
        ours = f"{name}: " + ", ".join(f"{100 * each:.1f} %" for each in excess)
        published = "the search finds the optimum from several starts"
        checks.append(Check(item, published, ours, kind, excess.max() < 0.05, "under 5 % from each start"))
    data = Data(surfaces, curves, _surface(PAPER_LOAD, CHANGED_PLANT), searches)
    return Reproduction("Szentannai", [*checks, *UNCOMPARED], data)
