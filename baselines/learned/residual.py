"""Learn a bounded correction on top of a controller."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec, WrapperSpec
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from baselines.controller import Controller
from baselines.registry import controller_class, tunable
from fbc_envs.files import check_stamp, stamped
from fbc_envs.policies.contract import Policy, Predict
from fbc_envs.policies.wrappers import Spaces
from fbc_envs.runtime.batch import as_actions
from fbc_envs.runtime.compiling import compiled
from fbc_envs.task import Task

Floats = NDArray[np.float32]
NOTE_VERSION = 1
NOTE = "fbc_residual"
"""The attribute of an action space that names the controller which its actions correct."""


@compiled
def _corrected(proposal: Floats, correction: Floats, bound: float) -> Floats:
    """The controller's action with the correction. A NaN or an infinity stays one, for the environment to refuse."""
    action, one = proposal.copy(), np.float32(1)
    for i in range(action.size):
        change = correction.flat[i]
        moved = action.flat[i] + np.float32(bound) * min(max(change, -one), one)
        action.flat[i] = np.minimum(np.maximum(moved, -one), one) if math.isfinite(change) else math.nan
    return action


@dataclass(frozen=True)
class Base:
    """The controller under a correction. As a layer of `evaluate`, it goes around the policy that corrects it."""

    policy: Policy
    bound: float
    name: str | None = None
    remake: Callable[[Task], Policy] | None = None
    """For a controller given by name: makes it for another plant."""

    def propose(self, observations: Any, state: Any, starting: Any) -> tuple[Floats, Floats, Any]:
        """The observations with the controller's actions as their last entries, those actions, and its state."""
        proposal, state = self.policy.predict(observations, state, starting)
        proposal = np.minimum(np.maximum(proposal, -1), 1, dtype=np.float32)
        return np.concatenate((observations, proposal), axis=1), proposal, state

    def correct(self, proposal: Floats, correction: Any) -> Floats:
        """What the plant gets."""
        return _corrected(proposal, as_actions(correction, proposal.shape), self.bound)

    def spaces(self, inner: Spaces) -> Spaces:
        seen, actions = inner
        return Box(np.concatenate([seen.low, actions.low]), np.concatenate([seen.high, actions.high])), actions

    def __call__(self, predict: Predict) -> Predict:
        def correcting(observations: Floats, state: Any, starting: Any) -> tuple[Floats, Any]:
            own, inner = state or (None, None)
            observations, proposal, own = self.propose(observations, own, starting)
            correction, inner = predict(observations, inner, starting)
            return self.correct(proposal, correction), (own, inner)

        return correcting

    def note(self) -> dict[str, Any] | None:
        """The name and the settings of a built-in controller, since those that ship may change."""
        if isinstance(policy := self.policy, Controller):
            for name in (*tunable(policy.task), "hold"):
                if controller_class(name, policy.task) is type(policy):
                    fields = {"controller": name, "settings": dict(policy.settings), "bound": self.bound}
                    return stamped("residual", NOTE_VERSION, fields)
        return None

    @classmethod
    def noted(cls, space: Any, task: Task) -> "Base | None":
        """The controller under the residual environment from which this action space comes, if it names one."""
        if (note := getattr(space, NOTE, None)) is None:
            return None
        check_stamp(note, "residual", NOTE_VERSION, "the model's note of its base controller")
        return cls(controller_class(note["controller"], task)(task, **note["settings"]), note["bound"])


class _Corrects:
    """What the single and the vector wrapper share."""

    env: Any
    _state: Any

    def _rest_on(self, base: Base) -> None:
        self._base, self._task = base, self._played()
        self._state = self._state_before = None

    def as_layer(self) -> Base:
        return self._base

    def _played(self) -> Any:
        return getattr(self.env.unwrapped, "task", None)

    def _follow_task(self) -> None:
        """A reset may have changed the plant, for which a named controller is designed."""
        if self._base.remake and self._played() is not self._task:
            self._rest_on(replace(self._base, policy=self._base.remake(self._played())))


class Residual(_Corrects, gymnasium.Wrapper[Floats, Floats, Floats, Floats]):
    def __init__(self, env: gymnasium.Env[Floats, Floats], base: Base) -> None:
        super().__init__(env)
        self._rest_on(base)
        self.observation_space = base.spaces((env.observation_space, env.action_space))[0]
        # Stable-Baselines3 saves the space with a model, so `fbc bench` finds the note there.
        self.action_space = copy.deepcopy(env.action_space)
        setattr(self.action_space, NOTE, base.note())
        self._proposal = np.zeros(env.action_space.shape or (), np.float32)

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]
        if (inner := self.env.spec) is None:
            return None
        arguments = {"controller": self._base.name or self._base.policy, "bound": self._base.bound}
        own = WrapperSpec("Residual", "baselines:residual", arguments)
        return replace(inner, additional_wrappers=(*inner.additional_wrappers, own))

    def _see(self, observation: Floats, starting: bool) -> Floats:
        seen, (self._proposal,), self._state = self._base.propose(observation[None], self._state, np.array([starting]))
        return seen[0]

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._follow_task()
        return self._see(observation, True), info

    def step(self, action: Floats) -> Any:
        observation, *rest = self.env.step(self._base.correct(self._proposal, action))
        return self._see(observation, False), *rest


class VectorResidual(_Corrects, VectorWrapper):
    def __init__(self, env: "VectorEnv[Any, Any, Any]", base: Base) -> None:
        super().__init__(env)
        self.single_observation_space = base.spaces((env.single_observation_space, env.single_action_space))[0]
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)
        self._rest_on(base)
        self._same_step = env.metadata.get("autoreset_mode") is AutoresetMode.SAME_STEP
        self._ended = np.zeros(env.num_envs, bool)
        self._proposal = np.zeros(env.action_space.shape or (), np.float32)
        self._starting = np.ones(env.num_envs, bool)

    def _see(self, observations: Floats, starting: NDArray[np.bool_]) -> Floats:
        """Run the controller from the state that it had before this sample, so that a sample can be seen again."""
        seen, self._proposal, self._state = self._base.propose(observations, self._state_before, starting)
        self._starting = starting
        return seen

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        chosen = (options or {}).get("reset_mask", np.ones(self.num_envs, bool))
        observations, info = self.env.reset(seed=seed, options=options)
        self._follow_task()
        self._ended = self._ended & ~chosen
        return self._see(observations, chosen | self._starting), info

    def step(self, actions: Floats) -> Any:
        observations, rewards, terminated, truncated, info = self.env.step(self._base.correct(self._proposal, actions))
        self._state_before = self._state
        starting, self._ended = self._ended, terminated | truncated
        if self._same_step:
            starting, finished = self._ended, np.flatnonzero(self._ended)
            if len(finished):
                last = observations.copy()
                last[finished] = np.stack(info["final_obs"][finished])
                widened = self._see(last, np.zeros(self.num_envs, bool))
                for i in finished:
                    info["final_obs"][i] = widened[i]
        return self._see(observations, starting), rewards, terminated, truncated, info
