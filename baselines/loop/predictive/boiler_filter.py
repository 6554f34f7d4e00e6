"""Extended Kalman filters on the boiler's state and parameters: one for each hypothesis on when the fuel last changed.

Fuel counts from the operating point. `bank` is the record of `bank_fields`, and `loop` that of `loop_fields`.
"""

import math
from typing import Any, cast

import numpy as np

from baselines.kalman import correct, likelihood, predict_parameters
from baselines.loop.predictive.anticipation import hazard, hazard_fields
from baselines.loop.predictive.box import clip
from baselines.loop.regulator import assumed_noise
from fbc_envs.description import Distribution, Event, Wander
from fbc_envs.plants.boiler import furnace_fields, relax, transition
from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.draws import wandering
from fbc_envs.runtime.records import Array, Record
from fbc_envs.tasks.boiler.base import BoilerTask
from fbc_envs.tasks.boiler.field import drooping

# The plant's two states; the drifting heat and the heat that stays, in K; the parameters, with the feeder's delay in
# the dead time; and the feeder's slack, which stands for both backlash and stiction.
RELEASE, RISE, DRIFT, HEAT, GAIN, T3, DEAD_TIME, T1, T2, DROOP, SLACK = range(11)
SIZE = SLACK + 1
_DRAWN = ("heat", "gain", "t3", "dead_time", "t1", "t2", "droop")  # the names of the places from HEAT to DROOP
HYPOTHESES, INTERVAL = 4, 15  # A new hypothesis is added every so many steps.
# All assumed.
LEAST_DOUBT = 0.1  # the relative deviation of a parameter that the task does not draw
WALK = 0.1  # how far heat and gain walk within the drift's memory, as a share of the drift and of the gain's deviation
SURPRISE = 0.012  # the chance, within the drift's memory, of a new fuel that the statistics rule out
STICKING = 1.35  # the noise of the feeder's position, in mean stictions
MOST_DROOP = 1.4  # times the greatest draw; at 2 the gain would vanish at the feeder's stop


def _beliefs(task: BoilerTask, drawn: dict[str, Any]) -> Array:
    """The mean, the deviation, the least and the greatest value of each place, given the distributions of some."""
    beliefs, nominal = np.zeros((4, SIZE)), vars(task.plant.parameters)
    for place, name in enumerate(_DRAWN, HEAT):
        each = drawn.get(name)
        if not isinstance(each, Distribution):
            each = Distribution.uniform(1 + math.sqrt(3) * LEAST_DOUBT * np.array([-1, 1]), nominal.get(name, 0.0))
        beliefs[:, place] = each.mean, each.deviation, each.low, each.high
    worn = task.drawn_faults
    soonest, latest = worn.get("delay", (0, 0))
    late = task.period * np.array([(soonest + latest) / 2, 0, soonest, latest])
    beliefs[:, DEAD_TIME] += late
    beliefs[1, DEAD_TIME] = math.hypot(
        beliefs[1, DEAD_TIME], task.period * math.sqrt(((latest - soonest + 1) ** 2 - 1) / 12)
    )
    slacks = [
        Distribution.uniform(worn.get(name, (0, 0)), 2 * task.actions.scale[0]) for name in ("backlash", "stiction")
    ]
    beliefs[:2, SLACK] = sum(each.mean for each in slacks), math.hypot(*(each.deviation for each in slacks))
    beliefs[3, SLACK] = sum(each.high for each in slacks)
    return beliefs


def bank_fields(task: BoilerTask, speed: float, doubt: float) -> dict[str, Any]:
    """The filters' constants. `speed` multiplies the drift's size, and `doubt` the parameters' deviations."""
    known, period = task.disturbances(), task.period
    drift, fuel = cast(Wander, known["heat"]), cast(Event, known.get("fuel", Event({})))
    first, fresh = _beliefs(task, known), _beliefs(task, {**known, **fuel.draws})
    # An estimate may go twice as far from zero, and half as near, as any draw.
    ends = np.vstack([first[2:], fresh[2:]])
    least, most = np.vstack([ends / 2, ends * 2]).min(axis=0), np.vstack([ends / 2, ends * 2]).max(axis=0)
    least[:GAIN], most[:GAIN], least[DROOP], most[DROOP] = -math.inf, math.inf, 0.0, MOST_DROOP * first[3, DROOP]
    wander, kept, kicks = wandering(speed * drift.deviation, drift.memory, period), np.ones(SIZE), np.zeros(SIZE)
    kept[DRIFT], kicks[DRIFT] = wander["kept"], wander["kick"]
    kicks[[HEAT, GAIN]] = WALK * math.sqrt(period / drift.memory) * np.array([drift.deviation, fresh[1, GAIN]])
    stiction = np.mean(task.drawn_faults.get("stiction", 0.0)) * 2 * task.actions.scale[0]
    return {
        "period": float(period),
        "first": {"mean": first[0], "variance": (doubt * first[1]) ** 2},
        "fresh": {"mean": fresh[0], "variance": (doubt * fresh[1]) ** 2},
        "least": least,
        "most": most,
        "kept": kept,
        "process": kicks**2,
        "sticking": (STICKING * stiction * first[0, GAIN]) ** 2,
        "noise": assumed_noise(task) ** 2,
        "reads": np.eye(SIZE)[RISE],
        "hypotheses": HYPOTHESES if fuel.draws else 1,
        "first_fuel": hazard_fields(fuel.first, 3 * INTERVAL * period),
        "later_fuel": hazard_fields(fuel.lasts, 3 * INTERVAL * period),
        "surprise": SURPRISE / drift.memory,
    }


def loop_fields(bank: dict[str, Any]) -> dict[str, Any]:
    """An episode's filters, oldest fuel first, and rings of its commands and of the slack's `side`, from -1 to 1."""
    period, count = bank["period"], HYPOTHESES
    longest = max(bank["most"][DEAD_TIME] + 2 * period, 32 * period)  # Most plants then share the compiled code.
    ring = furnace_fields(longest, period)["line"]
    return {
        "state": np.tile(bank["first"]["mean"], (count, 1)),
        "covariance": np.tile(np.diag(bank["first"]["variance"]), (count, 1, 1)),
        "weight": np.ones(count),
        "age": np.zeros(count),
        "changed": np.zeros(count),
        "estimate": bank["first"]["mean"],
        "command": ring,
        "side": ring,
        "step": 0,
    }


def work_fields() -> dict[str, Any]:
    """The working space of `update`."""
    return {"rows": np.zeros((DRIFT, SIZE)), "product": np.zeros((DRIFT, SIZE)), "gain": np.zeros(SIZE)}


@kernel
def fed(loop: Record, state: Array, age: int) -> tuple[float, float, float]:
    """The feeder's position `age` steps before the last, what that is worth under the droop, and its slack's side."""
    slot = np.uint64((loop.step - age) & (len(loop.command) - 1))
    position = loop.command[slot] - state[SLACK] / 2 * loop.side[slot]
    return position, drooping(position, state[DROOP]), loop.side[slot]


@kernel
def _predict(bank: Record, loop: Record, state: Array, covariance: Array, work: Record) -> None:
    """One period of one filter. The Jacobian by the three times is of first order in the period."""
    period, rows, late = bank.period, work.rows, state[DEAD_TIME] / bank.period
    age = int(late)
    position, newer, side = fed(loop, state, age)
    worth = newer + (late - age) * (fed(loop, state, age + 1)[1] - newer)
    # A wide difference, since the commands jitter with the sensor's noise.
    by_delay = (fed(loop, state, age + 2)[1] - fed(loop, state, max(age - 1, 0))[1]) / (3 * period)
    lags = transition(state[T1], state[T2], state[T3], period)
    heat = state[GAIN] * worth + state[DRIFT] + state[HEAT]
    rate, slope = (heat - state[RELEASE]) / state[T1], state[GAIN] * (1 - state[DROOP] * position)
    by_heat = relax(lags, 0.0, 0.0, 1.0)
    for row in range(DRIFT):
        share = by_heat[row]
        rows[row, DRIFT] = rows[row, HEAT] = share
        rows[row, GAIN], rows[row, DROOP] = share * worth, -share * state[GAIN] * position * position / 2
        rows[row, DEAD_TIME], rows[row, SLACK] = share * state[GAIN] * by_delay, -share * slope * side / 2
        rows[row, T1] = -share * rate
    release, rise = relax(lags, state[RELEASE], state[RISE], heat)
    rows[RELEASE, RELEASE], rows[RISE, RISE], rows[RISE, RELEASE] = lags
    rows[RISE, T3], rows[RISE, T2] = -period * rate / state[T2], (state[RISE] - rise) / state[T2]
    state[RELEASE], state[RISE], state[DRIFT] = release, rise, bank.kept[DRIFT] * state[DRIFT]
    predict_parameters(covariance, rows, bank.kept, bank.process, work.product)
    for row in range(DRIFT):
        for column in range(DRIFT):
            covariance[row, column] += by_heat[row] * by_heat[column] * bank.sticking


@kernel
def _most_alike(loop: Record) -> int:
    """The hypothesis whose merger with the next loses least."""
    state, covariance, weight, best, least = loop.state, loop.covariance, loop.weight, 0, math.inf
    for k in range(HYPOTHESES - 1):
        apart = 1e-3
        for i in range(HEAT, T3):
            older, newer = covariance[k, i, i], covariance[k + 1, i, i]
            apart += (state[k, i] - state[k + 1, i]) ** 2 / (older + newer) + ((older - newer) / (older + newer)) ** 2
        loss = apart * weight[k] * weight[k + 1] / (weight[k] + weight[k + 1])
        if loss < least:
            best, least = k, loss
    return best


@kernel
def _mix(loop: Record, into: int, other: int, share: float) -> None:
    """Make one hypothesis the Gaussian with the moments of its mixture with another. A `share` of 1 copies."""
    state, covariance = loop.state, loop.covariance
    for i in range(SIZE):
        for j in range(SIZE):
            apart = (state[other, i] - state[into, i]) * (state[other, j] - state[into, j])
            covariance[into, i, j] += share * (covariance[other, i, j] - covariance[into, i, j] + (1 - share) * apart)
    for i in range(SIZE):
        state[into, i] += share * (state[other, i] - state[into, i])
    loop.age[into] += share * (loop.age[other] - loop.age[into])
    loop.changed[into] += share * (loop.changed[other] - loop.changed[into])


@kernel
def _suppose_new_fuel(bank: Record, loop: Record) -> None:
    """Merge two hypotheses, and add the one that the fuel has just changed."""
    weight, merged, last = loop.weight, _most_alike(loop), HYPOTHESES - 1
    for k in range(merged, last):
        weight[k] = weight[k + 1] + (weight[k] if k == merged else 0.0)
        _mix(loop, k, k + 1, weight[k + 1] / weight[k])
    weight[last], likeliest = 0.0, 0
    for k in range(last):
        first, later = hazard(bank.first_fuel, loop.age[k]), hazard(bank.later_fuel, loop.age[k])
        moved = weight[k] * INTERVAL * bank.period * (bank.surprise + first + loop.changed[k] * (later - first))
        weight[k], weight[last] = weight[k] - moved, weight[last] + moved
        likeliest = k if weight[k] > weight[likeliest] else likeliest
    _mix(loop, last, likeliest, 1.0)
    loop.age[last], loop.changed[last] = 0.0, 1.0
    for i in range(HEAT, T1):
        for j in range(SIZE):
            loop.covariance[last, i, j] = loop.covariance[last, j, i] = 0.0
        loop.state[last, i], loop.covariance[last, i, i] = bank.fresh.mean[i], bank.fresh.variance[i]


@kernel
def update(bank: Record, loop: Record, command: float, rise: float, is_new: bool, work: Record) -> None:
    """Take in the last command, and the reading if it `is_new`. `loop.estimate` becomes the hypotheses' mean."""
    estimate, weight, (_, _, side) = loop.estimate, loop.weight, fed(loop, loop.estimate, 0)
    wrap = len(loop.command) - 1
    moved = command - loop.command[loop.step & wrap]
    loop.step += 1
    loop.command[loop.step & wrap] = command
    loop.side[loop.step & wrap] = clip(side + 2 * moved / (estimate[SLACK] + 1e-12), -1.0, 1.0)
    if bank.hypotheses > 1 and loop.step % INTERVAL == 0:
        _suppose_new_fuel(bank, loop)
    total = 0.0
    for k in range(bank.hypotheses):
        state, covariance = loop.state[k], loop.covariance[k]
        _predict(bank, loop, state, covariance, work)
        if is_new:
            innovation = rise - state[RISE]
            variance = correct(state, covariance, bank.reads, innovation, bank.noise, work.gain)
            weight[k] = weight[k] * likelihood(innovation, variance) + 1e-40
        loop.age[k] += bank.period
        total += weight[k]
    for i in range(SIZE):
        estimate[i] = 0.0
    for k in range(bank.hypotheses):
        weight[k] /= total
        for i in range(SIZE):
            loop.state[k, i] = clip(loop.state[k, i], bank.least[i], bank.most[i])
            estimate[i] += weight[k] * loop.state[k, i]
