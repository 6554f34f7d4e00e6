"""`lqg` for any model: a Kalman filter with a bias on each input, and the regulator for the task's own cost.

Inside, inputs are scaled as actions are, outputs by their errors' scale, and both count from the model's rest point.
"""

import math
import warnings

import numpy as np
from scipy import linalg

from baselines.controller import Controller, Memory, Range
from baselines.generic.loops import Loops, SampledModel, delayed, loops_of, model_task, pencil
from baselines.kalman import steady_filter
from fbc_envs.errors import InputError
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task
from fbc_envs.tasks.incinerator.quadratic import Sampled
from fbc_envs.tasks.model.scales import step_peaks

MAX_PAST_INPUTS = 200
"""The regulator's state holds an input's past values for as long as its dead times exceed the shortest of all."""


def _with_biases(model: SampledModel, gain: float) -> SampledModel:
    """The model for the state [x, a constant added to each input], with every input `gain` times as strong."""
    forced, direct, inputs = gain * model.forced, gain * model.direct, model.forced.shape[2]
    free = linalg.block_diag(model.free, np.eye(inputs))
    free[:-inputs, -inputs:] = forced.sum(axis=0)
    reads = np.hstack([model.reads, direct.sum(axis=0)])
    return SampledModel(free, np.pad(forced, [(0, 0), (0, inputs), (0, 0)]), reads, direct)


def _pace(loops: Loops) -> tuple[float, Array]:
    """The steps in which the loops can react, and how far a unit of each input moves the outputs in that time."""
    task = model_task(loops.task)
    times, peaks = step_peaks(loops.system, task.period)
    sizes = np.linalg.norm(peaks, axis=1) + 1e-30
    risen = (sizes >= 0.1 * sizes[times <= task.response_time][-1]).all(axis=1)
    steps = max(times[risen.argmax()] / task.period + np.max(loops.model.dead_time) / task.period / 2, 2)
    return steps, np.array([np.interp(steps * task.period, times, size) for size in sizes.T])


class LQG(Controller):
    """The biases give integral action, and the filter sees the clipped commands, so nothing winds up.

    The commands that are still on their way carry the estimate over the shortest dead time, and the regulator starts
    there. `move_weight` adds to the task's charge for movement, and `observer_speed` says how fast the biases may
    change. Both are in units of the plant's own pace, so their defaults suit any plant. `model_gain` overstates the
    inputs' effect, which buys gain margin.
    """

    stateless = True

    @classmethod
    def defaults(cls, task: Task) -> dict[str, float]:
        return {"move_weight": 0.03, "observer_speed": 0.7, "model_gain": 1.0}

    @classmethod
    def search_space(cls, task: Task) -> dict[str, Range]:
        return {
            "move_weight": Range(0.001, 10, log=True),
            "observer_speed": Range(0.01, 100, log=True),
            "model_gain": Range(0.6, 2.5, log=True),
        }

    def prepare(self) -> None:
        self.require_moderate(*self.settings)
        task, settings = model_task(self.task), self.settings
        self._loops = loops = loops_of(task)
        self._model = model = _with_biases(loops.sampled, settings["model_gain"])
        self._measured = [task.observations.index(name) for name in task.sensors]
        self._states, self._ages = len(model.free), np.flatnonzero(model.acting.any(axis=1))
        # The past inputs in the regulator's state, as (steps ago, input): at least the last value of each.
        kept = [max(np.flatnonzero(acts).max(initial=0) - self._ages[0], 1) for acts in model.acting.T]
        self._past = [
            (ago, source) for ago in range(1, max(kept) + 1) for source, most in enumerate(kept) if ago <= most
        ]
        if len(self._past) > MAX_PAST_INPUTS:
            raise InputError(
                f"the dead times differ by {len(self._past)} periods in all, and the limit for lqg and mpc is "
                f"{MAX_PAST_INPUTS}: lengthen the period"
            )
        pace, reach = _pace(loops)
        # A slight discount lets both Riccati equations ignore what stays constant and can be neither seen nor steered.
        discount = 1 - 1e-4 * task.period / task.response_time
        step = self._step(task.movement + (settings["move_weight"] * reach * pace) ** 2)
        kicks = np.minimum(settings["observer_speed"] / (reach * pace), 1e6)
        process = np.diag(np.pad(kicks**2, (self._states - len(kicks), 0)))
        try:
            with warnings.catch_warnings(action="ignore"):
                self._gain = steady_filter(discount * model.free, model.reads, process, np.eye(len(model.reads))).gain
                self.design(step, *_regulator(step, discount))
        except (ValueError, np.linalg.LinAlgError) as error:
            raise InputError(f"{self!r} has no solution to its Riccati equation: {error}") from None
        self._ahead = self._predictor()

    def design(self, step: Sampled, gain: Array, value: Array) -> None:
        """Take the regulator for `step`: its move is -`gain` z, and from z it costs zᵀ `value` z."""
        self._feedback = -gain.T

    def moves(self, states: Array, down: Array, up: Array) -> Array:
        """The move (episode, input) from the regulator's states, where an input has room from `down` to `up`."""
        return states @ self._feedback

    def _step(self, move_weights: Array) -> Sampled:
        """One step of [state, past inputs, set points] under the inputs' moves, and its cost."""
        model, states, (outputs, inputs) = self._model, self._states, self._loops.system.d.shape
        size = states + len(self._past) + outputs
        unit, transition, direct = (
            np.eye(size + inputs),
            np.eye(size, size + inputs),
            np.zeros((outputs, size + inputs)),
        )
        value = {key: unit[states + place] for place, key in enumerate(self._past)}
        value |= {(0, source): value[1, source] + unit[size + source] for source in range(inputs)}
        transition[:states, :states] = model.free
        for age, source in np.argwhere(model.acting):
            transition[:states] += np.outer(model.forced[age, :, source], value[age - self._ages[0], source])
            direct += np.outer(model.direct[age, :, source], value[age - self._ages[0], source])
        transition[states:-outputs] = [value[ago - 1, source] for ago, source in self._past]
        error = model.reads @ transition[:states] + direct - transition[-outputs:]
        return Sampled(transition, error.T @ error + np.diag(np.pad(move_weights, (size, 0))))

    def _predictor(self) -> Array:
        """From the memory to the regulator's state and past inputs, one shortest dead time on."""
        model, states, shortest = self._model, self._states, self._ages[0]
        by_line, power = np.zeros((states + len(self._past), len(model.forced), model.forced.shape[2])), np.eye(states)
        for left in range(shortest):
            by_line[:states, self._ages - shortest + left] += (power @ model.forced[self._ages]).transpose(1, 0, 2)
            power = model.free @ power
        for place, (ago, source) in enumerate(self._past):
            by_line[states + place, ago - 1, source] = 1.0
        return np.hstack([np.pad(power, [(0, len(self._past)), (0, 0)]), by_line.reshape(len(by_line), -1)]).T.copy()

    def peak_sensitivity(self) -> float | None:
        model, z, states, (outputs, inputs) = self._model, self._loops.z, self._states, self._loops.system.d.shape
        known, far = self._ahead.shape[1], np.full((1, inputs), math.inf)
        command = (self._ahead @ self.moves(np.eye(known, known + outputs), -far, far)).T
        command[:, states : states + inputs] += np.eye(inputs)
        kept = np.eye(states) - self._gain @ model.reads
        on_estimate = command[:, :states] @ np.linalg.inv(pencil(kept @ model.free, z))
        by_age = command[:, states:].reshape(inputs, -1, inputs).transpose(1, 0, 2)
        own = (
            np.eye(inputs)
            - delayed(by_age, z)
            - on_estimate @ delayed(kept @ model.forced - self._gain @ model.direct, z)
        )
        return self._loops.peak_sensitivity(-np.linalg.solve(own, on_estimate @ self._gain), np.linalg.det(own))

    def _read(self, seen: Array) -> tuple[Array, Array, Array]:
        """The outputs, their set points and the last commands, in the inner units."""
        loops = self._loops
        outputs = (seen[:, self._measured] - loops.model.rest_outputs) / loops.scale
        commands = (loops.commands(seen) - loops.model.rest_inputs) / self.task.actions.scale
        return outputs, outputs + loops.errors(seen) / loops.scale, commands

    def start(self, seen: Array) -> Memory:
        """The estimate, at rest with the biases that explain the first reading; then the commands, newest first."""
        model, (outputs, _, commands) = self._model, self._read(seen)
        known = np.hstack([commands @ -model.forced.sum(axis=0).T, outputs - commands @ model.direct.sum(axis=0).T])
        rest = known @ np.linalg.pinv(np.vstack([model.free - np.eye(self._states), model.reads])).T
        return np.hstack([rest, np.tile(commands, len(model.forced))])

    def act(self, seen: Array, memory: Memory) -> Array:
        model, actions, (outputs, setpoints, commands) = self._model, self.task.actions, self._read(seen)
        state, line, inputs = memory[:, : self._states], memory[:, self._states :], len(actions)
        line[:, inputs:] = line[:, :-inputs]
        line[:, :inputs] = commands
        expected = state @ model.free.T
        for age in self._ages:
            arriving = line[:, age * inputs : (age + 1) * inputs]
            expected += arriving @ model.forced[age].T
            outputs -= arriving @ model.direct[age].T
        state[:] = expected + (outputs - expected @ model.reads.T) @ self._gain.T
        last = self._loops.commands(seen)
        room = (actions.low - last) / actions.scale, (actions.high - last) / actions.scale
        return last + actions.scale * self.moves(np.hstack([memory @ self._ahead, setpoints]), *room)


def _regulator(step: Sampled, discount: float) -> tuple[Array, Array]:
    """The gain and the value of the regulator with the least cost, where each step counts `discount`² of the last."""
    size = len(step.transition)
    free, forced = np.hsplit(discount * step.transition, [size])
    on_state, cross, on_move = step.weight[:size, :size], step.weight[:size, size:], step.weight[size:, size:]
    value = linalg.solve_discrete_are(free, forced, on_state, on_move, s=cross)
    return np.linalg.solve(on_move + forced.T @ value @ forced, forced.T @ value @ free + cross.T), value
