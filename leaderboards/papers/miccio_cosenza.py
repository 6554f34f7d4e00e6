"""Miccio and Cosenza: Tables 1 and 3, Fig. 5-8 and 10-13, and whether their fuzzy PI beats a PI."""

import tempfile
import warnings
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from baselines.controller import Controller
from baselines.loop.fuzzy import surface
from fbc_envs.plants.solar_bed import BedParameters, SolarBed, heat_flows
from fbc_envs.policies.evaluation import evaluate
from fbc_envs.registry import make_task
from fbc_envs.runtime.records import Array
from fbc_envs.simulation import ModelRangeWarning, simulate
from fbc_envs.task import Task
from leaderboards.papers.check import Check, Reproduction, adopted, near
from leaderboards.scoring.statistics import compare
from tuning.studies.objective import Objective
from tuning.studies.study import tune

LOW_FUEL, HIGH_FUEL = 0.00028, 0.000417
TUNING_EPISODES, TRIALS, POLISH = 20, 100, 60
TABLE_3 = {
    "air_in": 914.20,
    "fuel_in": 156.38,
    "sun": 7312.5,
    "engine": -9000.0,
    "gas_out": -5525.0,
    "wall": -1083.9,
    "combustion": 7225.8,
}
DERIVED_FROM = ("fuel_in", "sun", "wall", "engine", "gas_out")
CLOSED_LOOP = {
    "Fig. 10": ("SolarBedServo", "paper-down", "set point from 1177 to 1160 K"),
    "Fig. 11": ("SolarBedServo", "paper", "set point from 1177 to 1220 K"),
    "Fig. 12": ("SolarBedServo", "paper-random", "random set points"),
    "Fig. 13": ("SolarBedClouds", "paper", "irradiance from 750 to 0 W/m²"),
}
UNCOMPARED = (
    adopted("Table 2, the model's parameters", "values and ranges", "used, with a minus for the gas's T² term"),
    adopted("Table 4, the fuzzy sets", "Gaussian and triangular", "the controller fuzzy-pi"),
    adopted("Table 5, the rule base", "nine rules", "the controller fuzzy-pi"),
    adopted("Table 6, the fuzzy operators", "product and weighted average", "the controller fuzzy-pi"),
    adopted("Fig. 1, the prototype", "a drawing", "the plant solar-bed, with the engine as a load"),
    adopted("Fig. 2, the energy flows", "a drawing", "the terms of Table 3"),
    adopted("Fig. 3, a fuzzy logic system", "a block diagram", "the controller fuzzy-pi"),
    adopted("Fig. 4, the control loop", "a block diagram", "the solar bed's tasks"),
    adopted("Fig. 9, the Sugeno system", "a drawing", "the controller fuzzy-pi"),
)

Curves = dict[str, tuple[Array, Array]]
"""Abscissae and bed temperatures, by the curve's name."""


class OpenLoop(NamedTuple):
    by_load: Curves
    by_sun: Curves
    steady: Curves


class Data(NamedTuple):
    open_loop: OpenLoop
    grid: Array
    surfaces: dict[str, Array]
    """(integral, error), both on `grid`."""
    closed_loop: dict[str, tuple[Task, dict[str, dict[str, Array]]]]
    """By title: the task, and each controller's trajectory."""


def _steady(fuel: float, irradiance: float = 750.0, load: float = 9000.0) -> float:
    return SolarBed().rest(np.array([fuel, irradiance, load])).item()


def _response(inputs: dict[str, float], **step: float) -> tuple[Array, Array]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelRangeWarning)  # The paper's open-loop runs go far past any limit.
        run = simulate("solar-bed", inputs=inputs, step=step, seconds=60_000, period=100)
    return run["time"], run["bed_temperature"]


def _open_loop() -> OpenLoop:
    fuels = np.linspace(0.00058, 0.002, 40)
    return OpenLoop(
        {f"{load} W": _response({"engine_load": load}, fuel=HIGH_FUEL) for load in (8000, 9000, 10000)},
        {f"{sun} W/m²": _response({"fuel": 0.0006, "engine_load": 8000}, irradiance=sun) for sun in (0, 300, 1000)},
        {f"{sun} W/m²": (fuels, np.array([_steady(fuel, sun, 8000) for fuel in fuels])) for sun in (0, 300, 750, 1000)},
    )


def _feed_range() -> Check:
    def needed(sun: float, least: float) -> float:
        return 3600 * brentq(lambda fuel: _steady(fuel, sun, 8000) - 1177, least, 0.002)

    sunny, dark = needed(750, 1e-4), needed(0, 6e-4)
    ours = f"{sunny:.2f} in the sun and {dark:.2f} without, to hold Fig. 13's 1177 K"
    return Check("Table 1, the feed rate (kg/h)", "1 to 4", ours, "claim", 1 <= sunny <= dark <= 4, "inside that range")


def _steady_states() -> list[Check]:
    low, high = _steady(LOW_FUEL), _steady(HIGH_FUEL)
    flows = heat_flows(BedParameters(), high, HIGH_FUEL, 750.0, 9000.0)._asdict()
    checks = []
    for name, printed in TABLE_3.items():
        item = f"Table 3, {name.replace('_', ' ')} (W)"
        checks.append(near(item, printed, flows[name], "calibration" if name in DERIVED_FROM else "match", 0.06))
    return [
        *checks,
        near(f"Fig. 5, steady temperature at {LOW_FUEL} kg/s (K)", 1182, low, "match", 0.5),
        # This is Table 3's own point, from which three parameters were derived.
        near(f"Fig. 5, steady temperature at {HIGH_FUEL} kg/s (K)", 1362, high, "calibration", 0.5),
    ]


def _steps(curves: OpenLoop) -> list[Check]:
    rises = [temperature[-1] - temperature[0] for _, temperature in curves.by_load.values()]
    settling = []
    for time, temperature in curves.by_sun.values():
        left = np.abs(temperature - temperature[-1])
        settling.append(time[np.argmax(left <= 0.05 * left[0])])
    return [
        Check(
            "Fig. 6, the fuel step at three engine loads (K)",
            "Fig. 5's trend at each; no value printed",
            ", ".join(f"{rise:+.0f} at {load}" for load, rise in zip(curves.by_load, rises, strict=True)),
            "likeness",
            min(rises) > 0,
            "the direction alone",
        ),
        Check(
            "Fig. 7, settling time (s)",
            "of the order of 20000",
            f"{min(settling):.0f} to {max(settling):.0f} to cover 95 %",
            "likeness",
            all(1e4 <= seconds <= 4e4 for seconds in settling),
            "within a factor of 2",
        ),
    ]


def _surfaces(grid: Array) -> tuple[Check, dict[str, Array]]:
    kinds = {"A: linear": True, "B: nonlinear": False}
    heights = {name: np.array([[surface(e, i, linear) for e in grid] for i in grid]) for name, linear in kinds.items()}
    flat, bent = (np.abs(z - np.add.outer(grid, grid)).max() for z in heights.values())
    ours, tolerance = f"{flat:.0f} and {bent:.0f} off the plane at most", "a plane to 1e-9"
    return Check(
        "Fig. 8, rule surfaces", "one a plane, one not", ours, "likeness", flat < 1e-9 < bent, tolerance
    ), heights


def _least_iae(controller: str, task: str) -> Controller:
    """The paper's tuning method, with the same budget for both controllers."""
    objective = Objective(make_task(task, cost="iae"), controller, episodes=TUNING_EPISODES)
    with tempfile.TemporaryDirectory() as folder:
        return tune(objective, trials=TRIALS, sampler="tpe", polish=POLISH, out=folder).controller


def _closed_loop() -> tuple[list[Check], dict[str, tuple[Task, dict[str, dict[str, Array]]]]]:
    names = ("pi", "fuzzy-pi")
    tuned = {task: {name: _least_iae(name, task) for name in names} for task in ("SolarBedServo", "SolarBedClouds")}
    checks, episodes = [], {}
    for item, (name, scenario, what) in CLOSED_LOOP.items():
        task = make_task(name, scenario=scenario, cost="iae")
        runs = {each: evaluate(policy, task, episodes=1, record=1) for each, policy in tuned[name].items()}
        ratio = runs["fuzzy-pi"].cost.item() / runs["pi"].cost.item()
        ours = f"{ratio:.3f} of the PI's IAE"
        checks.append(Check(f"{item}, {what}", "fuzzy PI does better", ours, "claim", ratio < 1, "under 1"))
        paths = {each: {key: values.ravel() for key, values in run.trajectories.items()} for each, run in runs.items()}
        episodes[f"{item}: {what}"] = task, paths
    for name, policies in tuned.items():
        pi, fuzzy = (evaluate(policies[each], name, "validation", 100, cost="iae").cost for each in names)
        paired = compare(fuzzy, pi)
        ours = f"{paired.ratio:.3f} of the PI's IAE ({paired.low:.3f} to {paired.high:.3f})"
        item, tolerance = (
            f"Section 6, equal tuning for least IAE, 100 episodes of {name}",
            "all the interval under 0.95",
        )
        checks.append(Check(item, "fuzzy PI is much better", ours, "claim", paired.high < 0.95, tolerance))
    return checks, episodes


def reproduce() -> Reproduction[Data]:
    open_loop, grid = _open_loop(), np.linspace(-100, 100, 41, dtype=float)
    (plane, surfaces), (closed_checks, closed_loop) = _surfaces(grid), _closed_loop()
    checks = [_feed_range(), *_steady_states(), *_steps(open_loop), plane, *closed_checks, *UNCOMPARED]
    return Reproduction("Miccio and Cosenza", checks, Data(open_loop, grid, surfaces, closed_loop))
