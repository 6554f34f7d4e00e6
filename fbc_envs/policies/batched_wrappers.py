"""Wrappers turned inside out: each goes around a policy instead of an environment, and serves a whole batch."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from gymnasium.spaces import Box

from fbc_envs.policies.contract import Predict

Spaces = tuple[Any, Any]
"""One environment's observation and action space."""


class Layer(Protocol):
    def spaces(self, inner: Spaces) -> Spaces:
        """What the policy meets, given what lies on the task's side."""

    def around(self, predict: Predict) -> Predict:
        """The policy as the task's side meets it."""


@dataclass(frozen=True)
class Normalize:
    """Stable-Baselines3's `VecNormalize`, with its statistics left as they are."""

    normalizer: Any

    def spaces(self, inner: Spaces) -> Spaces:
        return inner

    def around(self, predict: Predict) -> Predict:
        return lambda observations, state, starting: predict(
            self.normalizer.normalize_obs(observations), state, starting
        )


@dataclass(frozen=True)
class FrameStack:
    """The last observations, the newest last: `VecFrameStack`, or Gymnasium's `FrameStackObservation`."""

    space: Box
    repeat_first: bool = False
    """Whether frames from before the episode are its first observation, as in Gymnasium, or zero."""

    def spaces(self, inner: Spaces) -> Spaces:
        return self.space, inner[1]

    def around(self, predict: Predict) -> Predict:
        size = int(np.prod(self.space.shape))

        def stacked(observations: Any, state: Any, starting: Any) -> tuple[Any, Any]:
            width = observations.shape[1]
            frames, inner = state or (np.tile(observations * self.repeat_first, size // width), None)
            frames = np.hstack([frames[:, width:], observations])
            actions, inner = predict(frames.reshape(-1, *self.space.shape).copy(), inner, starting)
            return actions, (frames, inner)

        return stacked


@dataclass(frozen=True)
class Transform:
    """One of Gymnasium's vector wrappers that maps observations or actions. It takes only batches of its own size."""

    wrapper: Any

    def spaces(self, inner: Spaces) -> Spaces:
        return self.wrapper.single_observation_space, self.wrapper.single_action_space

    def around(self, predict: Predict) -> Predict:
        def transformed(observations: Any, state: Any, starting: Any) -> tuple[Any, Any]:
            actions, state = predict(self._mapped("observations", observations), state, starting)
            return self._mapped("actions", actions), state

        return transformed

    def _mapped(self, method: str, rows: Any) -> Any:
        if not hasattr(self.wrapper, method):
            return rows
        size, rows = self.wrapper.num_envs, np.asarray(rows)
        parts = np.resize(rows, (-(-len(rows) // size), size, *rows.shape[1:]))
        return np.concatenate([np.array(getattr(self.wrapper, method)(part)) for part in parts])[: len(rows)]
