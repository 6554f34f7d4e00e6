"""Experiments with any policy on a single loop's nominal plant, undisturbed: its offset and its stability margins."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fbc_envs.policies.evaluation import Result, evaluate, evaluate_all
from fbc_envs.runtime.batch import Flags
from fbc_envs.runtime.records import Array
from fbc_envs.tasks.loop_quiet import SingleLoop

HELD_STEPS, HELD_SETPOINTS = 900, 5
RINGING_STEPS = 2400
MOST_GAIN, MOST_PERIODS = 100.0, 300
"""The search for the margins ends here."""
SERVICE_MARGIN = 2.0
"""The gain margin that a deployable controller has at least."""
SCAN = 32
SUSTAINED = 0.9
"""A loop is at its limit if it keeps this share of its swinging from the second third of a run to the last."""
ROUNDING = 1e-5
"""Swinging by less than this share of the range a step comes from single precision."""


class Margins(NamedTuple):
    """Infinite where the search found no limit. A loop that swings as it is has margins of 1 and 0."""

    gain: float
    """The factor on the plant's gain at which the loop starts to swing for ever."""
    delay: float
    """The extra dead time, in seconds, at which it does."""


def offsets(policies: Sequence[Any], task: SingleLoop) -> list[float]:
    """Each one's mean absolute error in the last quarter of runs that step to a set point in the range, and hold it."""
    setpoints = np.unique(np.linspace(*task.setpoints, HELD_SETPOINTS))
    held = task.quiet(kick=0.0, step=setpoints - task.resting_setpoint, steps=HELD_STEPS)
    return [_offset(run, task) for run in evaluate_all(policies, [held], len(setpoints), record=len(setpoints))[0]]


def _offset(run: Result, task: SingleLoop) -> float:
    output, setpoint, _ = task.loop_signals
    error = np.abs(run.trajectories[output] - run.trajectories[setpoint])
    at_trip = error[run.steps, np.arange(len(run.steps))]
    return float(np.where(run.trips, at_trip, error[-HELD_STEPS // 4 :].mean(axis=0)).mean())


def margins(policy: Any, task: SingleLoop) -> Margins:
    """Kick the loop slightly, at ever higher gains and at ever longer dead times, and see where it stops settling."""
    gain = _first_limit(
        lambda gains: _unsettled(policy, task, gain=gains), 1.0, np.geomspace(1.05, MOST_GAIN, SCAN - 1)
    )
    delays = task.period * np.geomspace(0.1, MOST_PERIODS, SCAN - 1)
    return Margins(gain, _first_limit(lambda delays: _unsettled(policy, task, delay=delays), 0.0, delays))


def keeps_margin(policy: Any, task: SingleLoop) -> bool:
    """Whether the gain margin is `SERVICE_MARGIN` or more, which takes a fraction of the work of `margins`."""
    return not _unsettled(policy, task, gain=np.geomspace(1, SERVICE_MARGIN, 6)).any()


def _first_limit(unsettled: Callable[[Array], Flags], nominal: float, beyond: Array) -> float:
    """A coarse scan outwards from the nominal value, then a fine one of the first gap that holds a limit."""
    coarse = np.array([nominal, *beyond])
    failing = unsettled(coarse)
    if failing[0] or not failing.any():
        return nominal if failing[0] else math.inf
    first = int(failing.argmax())
    fine = np.linspace(coarse[first - 1], coarse[first], SCAN + 1)
    first = int(np.append(unsettled(fine[1:-1]), True).argmax())
    return float(f"{fine[first : first + 2].mean():.4g}")


def _unsettled(policy: Any, task: SingleLoop, **cases: Array) -> Flags:
    """For each case, whether the loop trips, ends with the actuator at a stop, or goes on swinging."""
    (count,) = {len(each) for each in cases.values()}
    run = evaluate(policy, task.quiet(steps=RINGING_STEPS, **cases), episodes=count, record=count)
    actuator = task.actions[task.loop_signals[2]]
    position = (run.trajectories[actuator.name][1:] - actuator.centre) / (2 * actuator.scale)
    _, earlier, later = np.split(position, 3)
    lasting = _swinging(later) > np.maximum(SUSTAINED * _swinging(earlier), ROUNDING)
    return run.trips | lasting | (np.abs(later).max(axis=0) > 0.5 - ROUNDING)


def _swinging(position: Array) -> Array:
    """The movement per step, less what merely took the actuator from one place to another."""
    return np.abs(np.diff(position, axis=0)).mean(axis=0) - np.abs(position[-1] - position[0]) / (len(position) - 1)
