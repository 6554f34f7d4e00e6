"""A task's loops as a linear controller meets them: its signals, its sampled model, and the loop's sensitivity."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbc_envs.description import LinearModel
from fbc_envs.errors import InputError
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task
from fbc_envs.tasks.incinerator.base import GrateTask
from fbc_envs.tasks.loop import LoopTask
from fbc_envs.tasks.model.equations import split_delay
from fbc_envs.tasks.model.realisation import Complex, channels, held, response
from fbc_envs.tasks.model.systems import System
from fbc_envs.tasks.model.task import ModelTask

_RADIUS = 1 + 1e-6  # Just outside the unit circle, so that no integrator lies on the contour.


class SampledModel(NamedTuple):
    """x[k+1] = free x[k] + Σ forced[age] u[k-age], and y[k+1] = reads x[k+1] + Σ direct[age] u[k-age], exactly."""

    free: Array
    forced: Array
    reads: Array
    direct: Array

    @property
    def acting(self) -> NDArray[np.bool_]:
        """Which (age, input) has any effect."""
        return np.asarray(self.forced.any(axis=1) | self.direct.any(axis=1))

    def response(self, z: Complex) -> Complex:
        """The transfer matrix (point, output, input)."""
        states = np.linalg.solve(pencil(self.free, z), delayed(self.forced, z))
        return self.reads @ states + delayed(self.direct, z)


def pencil(free: Array, z: Complex) -> Complex:
    """I - free / z at each point."""
    return np.eye(len(free)) - free / z[:, None, None]


def delayed(by_age: Array, z: Complex) -> Complex:
    """The sum of by_age[age] / z^(age + 1) at each point."""
    ages = np.flatnonzero(by_age.any(axis=(1, 2)))
    return np.tensordot(z[:, None] ** -(ages + 1), by_age[ages], 1)


def sampled(system: System, dead_time: Any, period: float) -> SampledModel:
    """`system` under held inputs, with a dead time in s for all or for each (output, input)."""
    driven, sources, dead_times = channels(system, np.broadcast_to(dead_time, system.d.shape), period)
    ages, (outputs, inputs) = int(dead_times.max() / period) + 3, system.d.shape
    free, whole = held(driven, period)
    forced, direct = np.zeros((ages, len(free), inputs)), np.zeros((ages, outputs, inputs))
    for channel, (source, seconds) in enumerate(zip(sources, dead_times, strict=True)):
        delay, part, through = split_delay(seconds / period, system.discrete)
        newer = (held(driven, (1 - part) * period)[1] if part else whole)[:, channel]
        forced[delay, :, source] += newer
        forced[delay + 1, :, source] += whole[:, channel] - newer
        direct[through, :, source] += driven.d[:, channel]
    return SampledModel(free, forced, driven.c, direct)


class Loops:
    """Where a task shows its errors, and the model from its inputs to what is measured."""

    def __init__(self, task: Task) -> None:
        self.task, self.sign, self.by_rates = task, 1.0, False
        if isinstance(task, ModelTask):
            errors = [f"{name}_error" for name in task.sensors]
        elif isinstance(task, LoopTask):
            errors = ["error"]
        elif isinstance(task, GrateTask):
            errors, self.sign, self.by_rates = [f"{loop.output}_error" for loop in task.loops], -1.0, True
        else:
            raise InputError(f"this controller needs a task with set points and a linear model; {task.id} has none")
        self.error_columns = [task.observations.index(name) for name in errors]
        self.scale: Array = task.observations.scale[self.error_columns]
        """The usual size of each error."""
        self.model: LinearModel = task.model()
        outputs, inputs, model = len(errors), len(task.actions), self.model
        b, c = model.B[:, :inputs] * task.actions.scale, model.C[:outputs] / self.scale[:, None]
        d = model.D[:outputs, :inputs] * task.actions.scale / self.scale[:, None]
        self.system = System(model.A, b, c, d, model.period is not None)
        """Without its dead time, from the scaled actions to the outputs over `scale`."""
        if self.by_rates:
            a = np.pad(np.hstack([model.A, b]), [(0, inputs), (0, 0)])
            self.system = System(a, np.eye(len(a))[:, -inputs:], np.hstack([c, d]), 0 * d)

    def errors(self, seen: Array) -> Array:
        """Set point less measurement (episode, output), in physical units."""
        return self.sign * seen[:, self.error_columns]

    def commands(self, seen: Array) -> Array:
        """The last actions (episode, input), on a task whose actions are positions."""
        return seen[:, [self.task.observations.index(name) for name in self.task.actions.names]]

    @functools.cached_property
    def sampled(self) -> SampledModel:
        """`system` with its dead time, at the task's period."""
        return sampled(self.system, self.model.dead_time, self.task.period)

    def contour(self, points: int) -> Complex:
        """Values of z from zero frequency to Nyquist's, about evenly on a logarithmic scale."""
        slow = np.geomspace(1e-7, 1e-4, points // 10, endpoint=False)
        return _RADIUS * np.exp(1j * np.concatenate([[0], slow, np.geomspace(1e-4, math.pi, points)]))

    @functools.cached_property
    def z(self) -> Complex:
        """The points at which a controller gives its response to `peak_sensitivity`."""
        evenly = np.linspace(0, math.pi, min(16 * len(self.sampled.forced), 4000))
        return _RADIUS * np.exp(1j * np.union1d(abs(np.angle(self.contour(1500))), evenly))

    @functools.cached_property
    def _open_loop(self) -> tuple[Complex, Complex]:
        return self.sampled.response(self.z), characteristic(self.sampled.free, self.z)

    def peak_sensitivity(self, controller: Complex, its_characteristic: Complex) -> float:
        """The largest singular value of (I + P K)⁻¹ over all frequencies, or infinity if the loop is unstable.

        `controller` is K at `z`, in the units of `system`. `its_characteristic` has K's unstable poles as its zeros.
        """
        plant, own = self._open_loop
        difference = np.eye(plant.shape[1]) + plant @ controller
        if unstable_poles(np.linalg.det(difference) * own * its_characteristic):
            return math.inf
        return float(1 / np.linalg.svd(difference, compute_uv=False)[:, -1].min())

    def low_frequency_gain(self, seconds: float) -> Array:
        """The gains (output, input) for changes that take this long: all but the steady ones, and always finite."""
        point = math.exp(self.task.period / seconds) if self.system.discrete else 1 / seconds
        return np.asarray(response(self.system, np.array([point + 0j]))[0].real)


def characteristic(free: Array, z: Complex) -> Complex:
    """The phase of det(I - free / z), as numbers of size 1."""
    return np.linalg.slogdet(pencil(free, z)).sign


def unstable_poles(closed_loop: Complex) -> Any:
    """Nyquist's count, from the closed loop's characteristic function of 1/z along a contour, which is its last axis.

    Each pole outside the contour turns the function's phase by half a turn.
    """
    return np.round(abs(np.angle(closed_loop[..., 1:] * closed_loop[..., :-1].conj()).sum(axis=-1)) / math.pi)


@functools.lru_cache(maxsize=16)
def loops_of(task: Task) -> Loops:
    """The task's loops, which every controller and trial on it shares."""
    return Loops(task)


def model_task(task: Task) -> ModelTask:
    """`task`, or an `InputError` if it is not from `from_model`."""
    if not isinstance(task, ModelTask):
        raise InputError(f"this controller needs a task from fbc_envs.from_model, which {task.id} is not")
    return task
