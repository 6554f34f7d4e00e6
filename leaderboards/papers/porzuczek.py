"""Porzuczek: Fig. 4; and Fig. 1, 2 and 5 and Table 2, which come from a real boiler and an unknown change of fuel."""

import math
from typing import NamedTuple

import numpy as np

from baselines.controller import Controller
from baselines.loop.alarms import ALPHA, EWDEV_LIMIT, EWMA_LIMIT, indicators
from baselines.loop.imc import OVERSHOOT_LIMIT, ImcPID, optimal_lambda, step_response
from baselines.loop.self_tuning import SelfTuningPID
from fbc_envs.plants.boiler import BoilerParameters
from fbc_envs.policies.evaluation import evaluate
from fbc_envs.registry import make_task
from fbc_envs.runtime.records import Array
from fbc_envs.tasks.boiler.fuel_change import PAPER_CHANGE_TIME
from leaderboards.papers.check import Check, Reproduction, adopted, not_modelled

FINE_PERIOD = 0.05  # s; close to the paper's continuous time
SLOW_ALPHA = 0.001
SETTLED = 3600.0  # s; Table 2 is compared with the second half of the episode
FACTOR = 2.0  # How far a figure may lie from the real boiler's, and still be like it.
UNCOMPARED = (
    not_modelled("Table 2, O₂ (%)", "12.40 to 12.50"),
    not_modelled("Table 2, NOx (mg/m³)", "1261 to 955"),
    not_modelled("Fig. 6, distribution of O₂", "narrower after retuning"),
    not_modelled("Fig. 7, distribution of NOx", "lower and narrower after retuning"),
    adopted("Table 1, the test model", "55 K/%; 200, 60, 20 and 10 s", "the parameters of the plant boiler"),
    adopted("Fig. 3, the loop that is optimised", "a block diagram", "the controller imc-pid"),
)


class Optimisation(NamedTuple):
    """A unit step against λ."""

    lambdas: Array
    ise: Array
    overshoot: Array
    best: float


class FuelChange(NamedTuple):
    """One controller, with the paper's settings, in the scenario `paper`."""

    time: Array
    error: Array
    ewma: Array
    ewdev: Array
    slow_ewma: Array

    @property
    def settled(self) -> Array:
        return self.error[self.time >= SETTLED]

    def alarm(self, indicator: Array, limit: float) -> float:
        """Seconds from the new fuel to the first crossing."""
        return float(self.time[np.abs(indicator) > limit].min(initial=math.inf)) - PAPER_CHANGE_TIME


class Data(NamedTuple):
    optimisation: Optimisation
    fuel_change: dict[str, FuelChange]


def _optimisation() -> tuple[Check, Optimisation]:
    boiler, lambdas = BoilerParameters(), np.geomspace(22, 200, 60)
    best = optimal_lambda(boiler, FINE_PERIOD)
    ise, overshoot = np.array([step_response(boiler, each, FINE_PERIOD) for each in lambdas]).T
    found = step_response(boiler, best, FINE_PERIOD)
    check = Check(
        "Fig. 4, the optimal λ",
        "least ISE within 5 % overshoot; no value printed",
        f"λ = {best:.1f} s, ISE {found.ise:.1f} K² s, overshoot {100 * found.overshoot:.1f} %",
        "likeness",
        found.ise <= ise[overshoot <= OVERSHOOT_LIMIT].min() and found.overshoot <= OVERSHOOT_LIMIT + 1e-6,
        f"within the limit, and none of {len(lambdas)} other λ does better",
    )
    return check, Optimisation(lambdas, ise, overshoot, best)


def _fuel_change(kind: type[Controller]) -> FuelChange:
    task = make_task("BoilerFuelChange", scenario="paper")
    run = evaluate(kind(task), task, episodes=1, record=1).trajectories
    error, periods = (run["bed_temperature"] - run["setpoint"]).ravel(), np.full(len(run["time"]), task.period)
    (ewma, ewdev), (slow_ewma, _) = (indicators(error, periods, alpha) for alpha in (ALPHA, SLOW_ALPHA))
    return FuelChange(run["time"], error, ewma, ewdev, slow_ewma)


def _alike(item: str, published: float | str, ours: str, *pairs: tuple[float, float]) -> Check:
    """`pairs` holds each printed figure with ours."""
    holds = all(printed / FACTOR <= abs(found) <= printed * FACTOR for printed, found in pairs)
    return Check(item, published, ours, "likeness", holds, f"within a factor of {FACTOR:g}")


def _alarms(run: FuelChange) -> list[Check]:
    times = run.alarm(run.ewma, EWMA_LIMIT), run.alarm(run.slow_ewma, EWMA_LIMIT), run.alarm(run.ewdev, EWDEV_LIMIT)
    ewma, slow_ewma, ewdev = times
    ewma_text, slow_text, ewdev_text = (f"{each:.0f}" if each < math.inf else "never" for each in times)
    return [
        _alike("Fig. 1, EWMA alarm at α = 0.005 (s after the new fuel)", 63.0, ewma_text, (63, ewma)),
        _alike("Fig. 1, a smaller α alarms later (s)", "454 at α = 0.001", slow_text, (454, slow_ewma)),
        Check(
            "Fig. 2, EWDEV alarms first (s)",
            "22, before the EWMA's 63",
            f"{ewdev_text}, against {ewma_text}",
            "likeness",
            ewdev < ewma,
            "the order alone, not the times",
        ),
    ]


def _retuning(before: Array, after: Array) -> list[Check]:
    return [
        _alike(
            "Table 2, retuning narrows the error's deviation (K)",
            "13.3 to 5.1",
            f"{before.std():.1f} to {after.std():.1f}",
            (13.3, before.std()),
            (5.1, after.std()),
        ),
        _alike(
            "Table 2, retuning removes a mean error (K)",
            "12 to 1.2",
            f"{before.mean():.2f} to {after.mean():.2f}",
            (12, before.mean()),
            (1.2, after.mean()),
        ),
        _alike(
            "Fig. 5, distribution of the bed temperature",
            "2.6 times as wide before retuning",
            f"{before.std() / after.std():.1f} times as wide",
            (13.3 / 5.1, before.std() / after.std()),
        ),
    ]


def reproduce() -> Reproduction[Data]:
    (optimum, optimisation), fixed, retuned = _optimisation(), _fuel_change(ImcPID), _fuel_change(SelfTuningPID)
    checks = [optimum, *_alarms(fixed), *_retuning(fixed.settled, retuned.settled), *UNCOMPARED]
    return Reproduction("Porzuczek", checks, Data(optimisation, {"imc-pid": fixed, "self-tuning-pid": retuned}))
