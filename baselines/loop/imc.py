"""Porzuczek's IMC-PID: Chien's rule (equations 9-11), with λ chosen for least ISE under an overshoot limit (12-14)."""

import functools
import math
from typing import NamedTuple

import numpy as np

from baselines.controller import Range
from baselines.loop.pid import MEMORY_SIZE, PI, pid_law, sampled_gains
from fbc_envs.errors import InputError
from fbc_envs.plants.boiler import BoilerParameters, burn, furnace_fields, sample, settle
from fbc_envs.runtime.compiling import compiled
from fbc_envs.runtime.records import Array, Record, record
from fbc_envs.task import Task
from fbc_envs.tasks.loop import step_cost

MAX_STEPS = 1 << 24
OVERSHOOT_LIMIT = 0.05
SENSITIVITY_LIMIT = 2.0
_LARGEST_LOOP_GAIN = 8.0  # twice that of the paper's boiler
_DIVERGED = 1e6  # times the step


class StepResponse(NamedTuple):
    ise: float
    overshoot: float
    """As a share of the step."""


def chien(boiler: BoilerParameters, lambda_: float) -> tuple[float, float, float]:
    """Kp, Ti and Td for the closed-loop time constant λ."""
    span = lambda_ + boiler.t3 + boiler.dead_time
    lead = boiler.t3 * boiler.dead_time / span
    ti = boiler.t1 + boiler.t2 + lead
    return ti / (boiler.gain * span), ti, lead + boiler.t1 * boiler.t2 / ti


def lambda_range(boiler: BoilerParameters, period: float) -> tuple[float, float]:
    """Equation 13's range, from the dead time to the slow lag, and never empty.

    Without dead time that would admit any gain, so λ also stays above two periods, and Kp × gain below about 8.
    """
    loop_gain_floor = (boiler.t1 + boiler.t2) / _LARGEST_LOOP_GAIN - boiler.t3 - boiler.dead_time
    low = max(boiler.dead_time, 2 * period, loop_gain_floor)
    return low, max(boiler.t1, boiler.t2, 4 * low)


@compiled
def _closed_loop(loop: Record, memory: Array) -> tuple[float, float]:
    boiler, furnace = loop.boiler, loop.furnace
    sample(furnace, boiler.gain, boiler.t1, boiler.t2, boiler.t3, boiler.dead_time, loop.period)
    settle(furnace, 0.0)
    ise, overshoot, error = 0.0, 0.0, loop.step
    for step in range(loop.steps):
        fuel = pid_law(loop.gains, memory, error, 0.0, loop.low, loop.high)
        before, error = error, loop.step - burn(furnace, step, fuel, 0.0)
        ise += step_cost(False, before, error, loop.period)
        overshoot = max(overshoot, -error / loop.step)
        if overshoot > _DIVERGED:
            break
    return ise, overshoot


def step_response(
    boiler: BoilerParameters,
    lambda_: float,
    period: float,
    step: float = 1.0,
    fuel_limits: tuple[float, float] = (-math.inf, math.inf),
) -> StepResponse:
    """The sampled loop's answer to a set-point step of `step` K, with the feeder between `fuel_limits`, in %."""
    steps = math.ceil(8 * (boiler.t1 + boiler.t2 + boiler.t3 + boiler.dead_time + lambda_) / period)
    if steps > MAX_STEPS:
        raise InputError(
            f"this boiler's step response takes over {MAX_STEPS:,} periods of {period:g} s: take longer ones"
        )
    loop = record(
        boiler=boiler,
        furnace=furnace_fields(boiler.dead_time, period),
        gains=sampled_gains(*chien(boiler, lambda_), period),
        period=float(period),
        steps=steps,
        step=float(step),
        low=fuel_limits[0] - boiler.rest_fuel,
        high=fuel_limits[1] - boiler.rest_fuel,
    )
    return StepResponse(*_closed_loop(loop[0], np.zeros(MEMORY_SIZE)))


@functools.lru_cache(maxsize=256)
def optimal_lambda(
    boiler: BoilerParameters,
    period: float,
    overshoot: float = OVERSHOOT_LIMIT,
    step: float = 1.0,
    fuel_limits: tuple[float, float] = (-math.inf, math.inf),
) -> float:
    """The λ of least ISE whose overshoot is within the limit, by SLSQP; the most cautious λ if there is none."""
    from scipy.optimize import minimize

    if not (period > 0 and overshoot >= 0 and abs(step) > 0 and fuel_limits[0] < boiler.rest_fuel < fuel_limits[1]):
        raise InputError("λ needs a period above 0, an overshoot of at least 0, a step, and feeder limits about rest")

    @functools.cache
    def response(log_lambda: float) -> StepResponse:
        return step_response(boiler, math.exp(log_lambda), period, step, fuel_limits)

    # Small λ is unstable, where gradients say nothing; a coarse scan finds SLSQP a feasible start.
    low, high = np.log(lambda_range(boiler, period))
    grid = np.linspace(low, high, 12)
    feasible = [point for point in grid if response(point).overshoot <= overshoot]
    if not feasible:
        return math.exp(grid[-1])
    start = min(feasible, key=lambda point: response(point).ise)
    constraints = [{"type": "ineq", "fun": lambda x: overshoot - response(x[0]).overshoot}]
    found = minimize(
        lambda x: math.log(response(x[0]).ise),
        [start],
        method="SLSQP",
        bounds=[(max(grid[0], start - (grid[1] - grid[0])), grid[-1])],
        constraints=constraints if math.isfinite(overshoot) else (),
        options={"ftol": 1e-10, "eps": 1e-6},
    ).x[0]
    better = response(found).overshoot <= overshoot + 1e-6 and response(found).ise <= response(start).ise
    return math.exp(found if better else start)


def peak_sensitivity(boiler: BoilerParameters, lambda_: float, period: float) -> float:
    """The largest |1 / (1 + loop gain)| of the sampled loop, with the hold taken as half a period of delay."""
    slowest = boiler.t1 + boiler.t2 + boiler.t3 + boiler.dead_time + lambda_
    s = 1j * np.geomspace(0.01 / slowest, math.pi / period, 1500)
    back = np.exp(-s * period)
    proportional, integral, derivative_kept, derivative = sampled_gains(*chien(boiler, lambda_), period)
    pid = proportional + integral * (1 + back) / (1 - back) + derivative * (1 - back) / (1 - derivative_kept * back)
    lags = boiler.gain * (1 - boiler.t3 * s) / ((1 + boiler.t1 * s) * (1 + boiler.t2 * s))
    return float(1 / np.abs(1 + pid * lags * np.exp(-s * (boiler.dead_time + period / 2))).min())


def robust_lambda(boiler: BoilerParameters, period: float) -> float:
    """The optimal λ, raised until the peak sensitivity is at most 2, and rounded to four digits.

    A strong inverse response hides a fragile loop from the overshoot limit. The rounding makes the reference the same
    on every platform and SciPy release.
    """
    lambda_ = float(f"{optimal_lambda(boiler, period):.4g}")
    while peak_sensitivity(boiler, lambda_, period) > SENSITIVITY_LIMIT:
        lambda_ = float(f"{1.02 * lambda_:.4g}")
    return lambda_


class ImcPID(PI):
    """`imc-pid`: one setting, `lambda`. The default is the optimum for a unit step on the nominal plant."""

    stateless = True

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        return {"lambda": robust_lambda(task.plant.parameters, task.period)}

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        low, high = (float(f"{edge:.4g}") for edge in lambda_range(task.plant.parameters, task.period))
        usual = robust_lambda(task.plant.parameters, task.period)
        return {"lambda": Range(low, max(high, 2 * usual), log=True)}

    def terms(self) -> tuple[float, float, float]:
        self.require_positive("lambda")
        return chien(self.task.plant.parameters, self.settings["lambda"])
