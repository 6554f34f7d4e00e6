"""A python-control or SciPy system as a controller."""

from typing import Any

import numpy as np
from scipy import linalg

from baselines.controller import Controller, Memory
from baselines.generic.loops import characteristic, loops_of
from fbc_envs.errors import InputError
from fbc_envs.registry import make_task
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task
from fbc_envs.tasks.model.realisation import response, without_hidden_modes
from fbc_envs.tasks.model.systems import System, read_system, with_a_state


def _by_tustin(system: System, period: float) -> System:
    from scipy.signal import cont2discrete

    if system.discrete:
        return system
    a, b, c, d, _ = cont2discrete(system[:4], period, "bilinear")
    return System(a, b, c, d, discrete=True)


def _tracking_gain(system: System) -> Array:
    """L of x⁺ = A x + B e + L (applied - demanded), which is stable while the actuators are at their limits.

    It is the Kalman predictor that infers the state from the applied inputs. That is close to Hanus's conditioning,
    L = B D⁻¹, where the controller's zeros are stable, and so gives a PI the tracking time Ti.
    """
    a, b, c, d, _ = system
    floor = np.diag(1e-3 * np.sum(d**2 + (c @ b) ** 2 + (c @ a @ b) ** 2, axis=1) + 1e-12)
    a = a * (1 - 1e-7)  # An integrator that the inputs do not show has no stabilising solution.
    covariance = linalg.solve_discrete_are(a.T, c.T, b @ b.T, d @ d.T + floor, s=b @ d.T)
    return np.linalg.solve(c @ covariance @ c.T + d @ d.T + floor, c @ covariance @ a.T + d @ b.T).T


class LinearController(Controller):
    """What `from_linear` gives. Its memory is the system's state, then the inputs' first values, then their last."""

    stateless = True

    def __init__(self, task: str | Task, system: Any) -> None:
        super().__init__(task)
        self._loops, period, actions = loops_of(self.task), self.task.period, self.task.actions
        given, scale = read_system(system, period), self._loops.scale
        if given.d.shape != (len(actions), len(scale)):
            errors = ", ".join(self.task.observations.names[column] for column in self._loops.error_columns)
            inputs = ", ".join(self._loops.model.inputs[: len(actions)])
            raise InputError(
                f"the system has {given.d.shape[1]} inputs and {len(given.d)} outputs, but on {self.task.id} it must "
                f"take {len(scale)} ({errors}) and give {len(actions)} ({inputs})"
            )
        try:
            a, b, c, d, _ = _by_tustin(with_a_state(without_hidden_modes(given, period), period), period)
            self._system = System(a, b * scale, c / actions.scale[:, None], d * scale / actions.scale[:, None], True)
            self._tracking = _tracking_gain(self._system)
        except (ValueError, np.linalg.LinAlgError) as error:
            raise InputError(f"the system cannot be run at a period of {period:g} s: {error}") from None

    def peak_sensitivity(self) -> float | None:
        z = self._loops.z
        to_action = (1 - 1 / z[:, None, None]) / self.task.period if self._loops.by_rates else 1.0
        return self._loops.peak_sensitivity(response(self._system, z) * to_action, characteristic(self._system.a, z))

    def start(self, seen: Array) -> Memory:
        loops, actions = self._loops, self.task.actions
        first = np.zeros((len(seen), len(actions))) if loops.by_rates else actions.scaled(loops.commands(seen))
        return np.hstack([np.zeros((len(seen), len(self._system.a))), first, first])

    def act(self, seen: Array, memory: Memory) -> Array:
        (a, b, c, d, _), actions, period = self._system, self.task.actions, self.task.period
        state, first, last = np.hsplit(memory, [len(a), len(a) + len(c)])
        errors = self._loops.errors(seen) / self._loops.scale
        demanded = first + state @ c.T + errors @ d.T
        if self._loops.by_rates:
            action = np.clip((demanded - last) / period, -1, 1)
            last += period * action
        else:
            action = last[:] = np.clip(demanded, -1, 1)
        state[:] = state @ a.T + errors @ b.T + (last - demanded) @ self._tracking.T
        return actions.centre + actions.scale * action


def from_linear(system: Any, task: str | Task) -> Controller:
    """A linear system from a task's errors to its inputs as a controller, with anti-windup and a peak sensitivity.

    Args:
        system: A python-control or SciPy system, or any other linear form that `fbc_envs.from_model` takes. Its inputs
            are the errors, set point less measurement, and its outputs are added to the inputs' first values, both in
            physical units and in the order of `task.model()`. A continuous one is sampled by Tustin's rule, and a
            discrete one must have the task's period.
        task: A task with set points: of the solar bed, the boiler or the incinerator, or from `from_model`. On the
            incinerator the system gives the flows, and the controller turns them into rates.

    Raises:
        InputError: If the system is improper or of the wrong size or period, or the task has no set points.
    """
    return LinearController(make_task(task), system)
