"""A lower bound on the mean cost of any controller of the two linear boiler tasks. docs/bounds.md has the proof.

Here the furnace is z⁺ = z F for the row z = [release, rise, heat of the last periods, drift, offset, fuel], all from
the operating point, and the last column of F is zero. There are two F, before and after the change of fuel.
"""

import math
from typing import cast

import numpy as np
from numpy.typing import NDArray

from baselines.kalman import correct, predict_covariance
from baselines.loop.regulator import mean_square, symbols
from fbc_envs.errors import InputError
from fbc_envs.plants.boiler import relax
from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.records import Array, Record
from fbc_envs.task import Task
from fbc_envs.tasks.boiler.base import BoilerTask
from fbc_envs.tasks.boiler.servo import HOLD, BoilerServo
from fbc_envs.tasks.loop import step_cost
from leaderboards.bounds.oracle import play, require_standard

RISE, LINE, DRIFT, OFFSET, FUEL = 1, 2, -3, -2, -1
# Any price above 0 and any number of rounds give a bound. These give about the highest.
SERVO_PRICE, HOLDING_PRICE, ROUNDS = 0.2, 3e-4, 30
STEP = 0.5  # of the dual ascent, in units of the curvature


def _transition(furnace: Record, slots: int, drift_kept: float) -> Array:
    release, rise, *line, drift, offset, fuel = symbols(slots + 5)
    heats, delay = [furnace["gain"] * fuel + drift + offset, *line], furnace["delay"]
    lags = relax(furnace["late"], *relax(furnace["early"], release, rise, heats[delay + 1]), heats[delay])
    return np.column_stack([*lags, *heats[:-1], drift_kept * drift, offset, 0 * fuel])


@kernel
def _advance(row: Array, matrix: Array, work: Array) -> None:
    """row ← row matrix."""
    work[:] = 0.0
    for inner in range(len(row)):
        for column in range(len(row)):
            work[column] += row[inner] * matrix[inner, column]
    for column in range(len(row)):
        row[column] = work[column]


@compiled
def _regulate(
    steps: Array, weights: Array, by_setpoint: Array, change: int, price: float, hazards: Array, ages: NDArray[np.intp]
) -> tuple[Array, Array, Array]:
    """Dynamic programming without limits: the best fuel is `pull` × set point - `gain` z, and a fuel that is v from
    it costs `curvature` × v² more.

    A set point of some age ends with that age's hazard, and the mean of the next is half of it. So the cost to go is
    z P zᵀ + 2 × set point × slope[age] zᵀ, plus a constant. P follows the Kalman filter's recursion, transposed.
    """
    size, count = steps.shape[1], len(ages)
    gain, curvature, pull = np.empty((count, size)), np.empty(count), np.empty(count)
    value, work, unused = np.zeros((size, size)), np.empty((size, size)), np.zeros(size)
    slopes, fuel = np.zeros((len(hazards) + 1, size)), np.zeros(size)
    fuel[FUEL] = 1.0
    for now in range(count - 1, -1, -1):
        which = int(now >= change)
        step, towards = steps[which], by_setpoint[which]
        predict_covariance(value, step, weights[which], work)
        curvature[now] = correct(unused, value, fuel, 0.0, price, gain[now])
        ahead = np.dot(slopes, step.T)
        for age in range(len(hazards)):
            for row in range(size):
                slopes[age, row] = (
                    towards[row] + (1 - hazards[age]) * ahead[age + 1, row] + hazards[age] / 2 * ahead[0, row]
                )
            by_fuel = slopes[age, FUEL]
            if age == ages[now]:
                pull[now] = -by_fuel / curvature[now]
            for row in range(size):
                slopes[age, row] -= by_fuel * gain[now, row]
        gain[now, FUEL] = 0.0
    return gain, curvature, pull


@compiled
def _estimate(
    transposed: Array, steps: Array, change: int, reveal: int, offset: float, kick: float, noise: float, readings: Array
) -> Array:
    """The state's conditional mean at each step, from the readings of the furnace left to itself.

    The new fuel's offset has a mean of zero until it is told, at the step `reveal`.
    """
    size = steps.shape[1]
    means, state, told, reads = np.empty((len(readings), size)), np.zeros(size), np.zeros(size), np.zeros(size)
    covariance, process, work, gain = (
        np.zeros((size, size)),
        np.zeros((size, size)),
        np.empty((size, size)),
        np.empty(size),
    )
    process[DRIFT, DRIFT], reads[RISE] = kick * kick, 1.0
    for now in range(len(readings)):
        if now == change:
            told[OFFSET] = offset
        if now == reveal:
            state += told
        correct(state, covariance, reads, readings[now] - state[RISE], noise * noise, gain)
        for row in range(size):
            means[now, row] = state[row]
        _advance(state, steps[int(now >= change)], gain)
        if change <= now < reveal:
            _advance(told, steps[1], gain)
        predict_covariance(covariance, transposed[int(now >= change)], process, work)
    return means


@compiled
def _close(steps: Array, change: int, gain: Array, wanted: Array) -> tuple[Array, Array]:
    """The fuel, which is `wanted` less the feedback on its own effect, and that effect on the rise."""
    state, work = np.zeros(steps.shape[1]), np.empty(steps.shape[1])
    fuel, rise = wanted.copy(), np.zeros(len(wanted) + 1)
    for now in range(len(wanted)):
        for row in range(len(state)):
            fuel[now] -= gain[now, row] * state[row]
        state[FUEL] = fuel[now]
        _advance(state, steps[int(now >= change)], work)
        rise[now + 1] = state[RISE]
    return fuel, rise


@compiled
def _close_adjoint(transposed: Array, change: int, gain: Array, prices: Array) -> Array:
    """The derivative of `prices` · fuel with respect to the `wanted` of `_close`."""
    costate, work, slopes = np.zeros(gain.shape[1]), np.empty(gain.shape[1]), np.empty(len(prices))
    for now in range(len(prices) - 1, -1, -1):
        _advance(costate, transposed[int(now >= change)], work)
        slopes[now] = prices[now] + costate[FUEL]
        for row in range(len(costate)):
            costate[row] -= slopes[now] * gain[now, row]
    return slopes


def _cost_of_stops(steps: Array, change: int, gain: Array, curvature: Array, best: Array, reach: float) -> float:
    """A lower bound on Σ `curvature` v² over the v that bring the fuel `best` within ±`reach`, by weak duality.

    Any prices on the fuel give one. They rise by accelerated proximal gradient steps.
    """
    transposed, stride = np.ascontiguousarray(steps.transpose(0, 2, 1)), STEP * curvature
    prices = tried = np.zeros(len(best))
    highest = 0.0
    for turn in range(ROUNDS):
        moves = -_close_adjoint(transposed, change, gain, tried) / (2 * curvature)
        highest = max(highest, tried @ best - curvature @ moves**2 - reach * np.abs(tried).sum())
        raised = tried + stride * (best + _close(steps, change, gain, moves)[0])
        before, prices = prices, raised - np.clip(raised, -stride * reach, stride * reach)
        tried = prices + turn / (turn + 3) * (prices - before)
    return float(highest)


def _ages(setpoints: Array) -> NDArray[np.intp]:
    """The steps since each set point came."""
    now = np.arange(len(setpoints))
    return now - np.maximum.accumulate(np.where(np.diff(setpoints, prepend=0) != 0, now, 0))


def lower_bound(task: Task, seed: int, episodes: int) -> Array:
    """A figure for each episode whose expectation lies below that of every controller's cost."""
    require_standard(task)
    task, setup, servo = cast(BoilerTask, task), task.setup(), isinstance(task, BoilerServo)
    nominal, period, reach = task.plant.parameters, task.period, task.actions.scale.item()
    trace: list[Array] = []
    firsts: list[Record] = []

    def rest(records: Record, seen: Array) -> Array:
        if not trace:
            firsts.append(records["hidden"].copy())
        loop, rise = records["loop"], records["hidden"]["furnace"]["rise"]
        trace.append(np.array([loop["setpoint"], loop["measured"], rise + nominal.rest_temperature]))
        return np.full((len(seen), 1), nominal.rest_fuel)

    ended = play(task, seed, episodes, rest)
    if ended["tripped"].any():
        raise InputError("an episode tripped with the feeder at rest, so its disturbances are not known to the end")
    # A hold lasts a whole number of steps, evenly from `shortest` to `longest` - 1.
    shortest, longest = (math.floor(seconds / period) for seconds in HOLD)
    hazards = np.append(np.zeros(shortest - 1), 1 / np.arange(longest - shortest, 0, -1)) if servo else np.zeros(1)
    price, bounds = SERVO_PRICE if servo else HOLDING_PRICE, np.empty(episodes)
    courses = np.transpose(trace) - nominal.rest_temperature
    for i, (first, last, (setpoints, readings, free)) in enumerate(
        zip(firsts[0], ended["hidden"], courses, strict=True)
    ):
        furnaces, change = (first["furnace"], last["furnace"]), task.steps if servo else int(first["next_event"])
        slots = max(furnace["delay"] for furnace in furnaces) + 1
        steps = np.array([_transition(furnace, slots, setup["drift"]["kept"]) for furnace in furnaces])
        transposed, reveal = np.ascontiguousarray(steps.transpose(0, 2, 1)), change + last["furnace"]["delay"] + 1
        weights = period * np.array([mean_square(step[:, RISE], RISE) for step in steps])
        by_setpoint = -period / 2 * (steps[..., RISE] + np.eye(steps.shape[1])[RISE])
        ages = _ages(setpoints) * servo
        gain, curvature, pull = _regulate(steps, weights, by_setpoint, change, price, hazards, ages)
        kick = setup["drift"]["kick"]
        means = _estimate(transposed, steps, change, reveal, last["offset"], kick, task.noise, readings.copy())
        fuel, forced = _close(steps, change, gain, pull * setpoints - (gain * means).sum(axis=1))
        rise = forced + np.append(free, last["furnace"]["rise"])
        ise = np.sum(step_cost(False, setpoints - rise[:-1], setpoints - rise[1:], period))
        bounds[i] = ise + price * np.sum(fuel**2 - reach**2)
        if servo:  # Holding a set point never needs the feeder's whole range.
            bounds[i] += _cost_of_stops(steps, change, gain, curvature, fuel, reach)
    return bounds
