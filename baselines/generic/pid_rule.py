"""The default pairing and settings of `pid`, for any linear model: stable, integrating, oscillating or unstable."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines.generic.loops import Loops, characteristic, loops_of, model_task, unstable_poles
from baselines.loop.pid import pid_response, sampled_gains
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task
from fbc_envs.tasks.model.realisation import Complex

SENSITIVITY, JOINT_SENSITIVITY = 1.7, 2.0
"""The peak sensitivity that a loop may have alone and that all may have together, where the plant allows it."""
_SLACK = 1.15  # Where it does not, they may have this many times the least that was found.


class Pair(NamedTuple):
    """One loop: the places of its output and its input, and its settings in physical units."""

    output: int
    input: int
    kp: float
    """With the sign that the loop needs."""
    ti: float
    td: float


def pairing(gain: Array) -> list[tuple[int, int]]:
    """The (output, input) pairs whose relative gains lie nearest to 1. A negative one is the last resort."""
    from scipy.optimize import linear_sum_assignment

    relative = gain * np.linalg.pinv(gain).T
    outputs, inputs = linear_sum_assignment(abs(np.log(abs(relative) + 1e-12)) + 100 * (relative <= 0))
    return list(zip(outputs.tolist(), inputs.tolist(), strict=True))


def _law(kp: float, ti: float, td: float, period: float, z: Complex) -> Complex:
    on_input, on_error = pid_response(sampled_gains(kp, ti, td, period), np.reciprocal(z))
    return on_error / on_input


def joint_sensitivity(loops: Loops, pairs: list[Pair]) -> float:
    """The peak sensitivity with all these loops closed."""
    controller = np.zeros((len(loops.z), *loops.system.d.T.shape), complex)
    for output, source, kp, ti, td in pairs:
        scaled = kp * loops.scale[output] / loops.task.actions.scale[source]
        controller[:, source, output] = _law(scaled, ti, td, loops.task.period, loops.z)
    return loops.peak_sensitivity(controller, (1 - 1 / loops.z) ** len(pairs))


def _acceptable(sensitivities: Array, wanted: float) -> NDArray[np.bool_]:
    return sensitivities <= max(wanted, _SLACK * sensitivities.min())


def _alone(loops: Loops, output: int, source: int, z: Complex, plant: Complex, opened: Complex) -> Pair:
    """Of a grid of settings, those that would cost least on the task among the ones that are robust enough.

    `plant` is this pair's response at `z`, and `opened` its characteristic function. The cost follows by Parseval.
    """
    task = model_task(loops.task)
    period, slowest, change = task.period, task.response_time, 1 - 1 / z
    times = [
        (ti, share * ti) for ti in np.geomspace(period / 2, 10 * slowest, 16) for share in (0, 0.02, 0.08, 0.25, 0.6)
    ]
    shapes = np.array([_law(1.0, ti, td, period, z) for ti, td in times])
    sizes = abs(plant[np.angle(z) > 0.1 * period / slowest]) + 1e-30
    gains = np.geomspace(0.03 / sizes.max(), min(1 / sizes.min(), 3000 / sizes.max()), 28)
    gains, widths = np.append(gains, -gains), np.gradient(abs(np.angle(z))) / math.pi
    # A set point's step has the mean square 2/3, and a disturbance's 2/3 of the square of its largest.
    pushed = abs(task.specification.disturbance[source] / task.actions.scale[source] * plant) ** 2
    stepped = float(np.ptp(task.specification.reach.setpoints[output]) > 0)
    noise = 1.5 * task.specification.hold * ([*task.sensors.values()][output] / loops.scale[output]) ** 2
    costs, peaks, unstable = np.empty((3, len(gains), len(times)))
    for row, gain in enumerate(gains):
        difference = 1 + gain * shapes * plant
        sensitivity, moves = 1 / abs(difference) ** 2, task.movement * abs(gain * shapes * change) ** 2
        steps = (stepped + pushed + 1e-6) * (1 + moves) / abs(change) ** 2
        costs[row] = (sensitivity * (steps + noise * (abs(difference - 1) ** 2 + moves))) @ widths
        peaks[row], unstable[row] = np.sqrt(sensitivity.max(axis=1)), unstable_poles(difference * opened * change)
    peaks[unstable > unstable.min()] = np.inf  # Some poles may be left for the later loops to move.
    row, column = divmod(int(np.where(_acceptable(peaks, SENSITIVITY), costs, np.inf).argmin()), len(times))
    return Pair(output, source, gains[row] * task.actions.scale[source] / loops.scale[output], *times[column])


@functools.lru_cache(maxsize=16)
def default_pairs(task: Task) -> list[Pair]:
    """Each loop is set with the earlier ones closed, and then all are detuned by one factor, as in Luyben's BLT."""
    loops, pairs = loops_of(model_task(task)), []
    z = loops.contour(250)
    plant, opened = loops.sampled.response(z), characteristic(loops.sampled.free, z)
    for output, source in pairing(loops.low_frequency_gain(1000 * model_task(task).response_time)):
        own = plant[:, output, source]
        pair = _alone(loops, output, source, z, own, opened)
        pairs.append(pair)
        law = _law(pair.kp * loops.scale[output] / task.actions.scale[source], pair.ti, pair.td, task.period, z)
        through = plant[:, :, source, None] * plant[:, None, output, :]
        plant = plant - through * (law / (1 + law * own))[:, None, None]
        opened = opened * (1 + law * own) * (1 - 1 / z)
    factors = np.geomspace(1, 10, 13) if len(pairs) > 1 else [1.0]
    detuned = [[_detuned(pair, factor) for pair in pairs] for factor in factors]
    return detuned[
        _acceptable(np.array([joint_sensitivity(loops, each) for each in detuned]), JOINT_SENSITIVITY).argmax()
    ]


def _detuned(pair: Pair, factor: float) -> Pair:
    kp, ti, td = (float(f"{value:.3g}") for value in (pair.kp / factor, pair.ti * factor, pair.td))
    return pair._replace(kp=kp, ti=ti, td=td)
