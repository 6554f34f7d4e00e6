"""The actor of `recurrent-pg`: layers of gated units, half of which have a memory. See docs/actor-format.md."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from baselines.controller import batched
from baselines.learned.actor import Actor
from baselines.learned.residual import Floats
from fbc_envs.errors import InputError, whole_number
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task

MAX_REPEAT = 1000
GATE_LIMIT = 16.0
"""A gate's input is clipped to this size."""


class State(NamedTuple):
    """What the actor remembers. The last axis is the episodes."""

    clock: NDArray[np.int64]
    """Steps since the episode began."""
    features: Array
    """At the last decision: the observations, a 1 and all units."""
    earlier: Array
    """The action of the decision before the last, from which the action now moves to `target`."""
    target: Array


class RecurrentActor(Actor):
    """A recurrent network that decides every `repeat` steps, and moves the action there in a straight line.

    `weights` has a matrix for each layer, with the values' rows above the gates', and last the one for the actions.
    """

    stateless = True
    """All its memory is in the state of `predict`."""
    own_signals = True
    """It works on the task's unwrapped signals."""

    def __init__(self, task: Task, weights: Sequence[Floats], repeat: int, training: Mapping[str, Any]) -> None:
        super().__init__(task, training)
        self.repeat = whole_number("repeat", repeat, 1, MAX_REPEAT)
        # In double precision, so that the rounded action does not depend on a processor's order of summation.
        self.weights = [np.asarray(each, np.float32).astype(float) for each in weights]
        self._stacked_episodes = 0

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Floats, State]:
        """See `Actor.predict`."""
        observations, single = batched(self.task, observation)
        count, (actions, size) = len(observations), self.weights[-1].shape[-2:]
        if state is None:
            state = State(np.zeros(count, np.int64), *(np.zeros((rows, count)) for rows in (size, actions, actions)))
        elif len(state.clock) != count:
            raise InputError(f"the state is for {len(state.clock)} episodes, the observations for {count}")
        elif episode_start is not None and np.any(episode_start):
            state = State(*(np.where(episode_start, 0, each) for each in state))
        clock, features, earlier, target = state
        phase = clock % self.repeat
        if not phase.all():
            features, wanted = self._decide(observations, features)
            decided = features, np.where(clock == 0, wanted, target), wanted
            if phase.any():
                features, earlier, target = map(np.where, [phase == 0] * 3, decided, state[1:])
            else:
                features, earlier, target = decided
        action = (earlier + (phase + 1) / self.repeat * (target - earlier)).T.astype(np.float32, order="C")
        return action[0] if single else action, State(clock + 1, features, earlier, target)

    def _decide(self, observations: Floats, before: Array) -> tuple[Array, Array]:
        """The features after one more decision, and its action."""
        features, known = np.empty_like(before), observations.shape[1] + 1
        features[: known - 1], features[known - 1] = observations.T.astype(np.float32, copy=False), 1
        for layer in self.weights[:-1]:
            both, width = self._product(layer, features[:known]), layer.shape[-2] // 2
            value, gate, memory = both[:width], both[width:], before[known : known + width // 2]
            # In place: in a large batch, new arrays take as long as the products.
            np.exp(np.negative(gate.clip(-GATE_LIMIT, GATE_LIMIT, out=gate), out=gate), out=gate)
            gate += 1
            value[: width // 2] -= memory
            np.divide(value, gate, out=features[known : known + width])
            features[known : known + width // 2] += memory
            known += width
        return features, self._product(self.weights[-1], features).clip(-1, 1)

    def _product(self, matrix: Array, features: Array) -> Array:
        if not self._stacked_episodes:
            return matrix @ features
        product = np.empty((matrix.shape[1], features.shape[1]))
        by_actor = (-1, len(matrix), self._stacked_episodes)
        right, out = (each.reshape(len(each), *by_actor).transpose(1, 2, 0, 3) for each in (features, product))
        np.matmul(matrix, right, out=out)
        return product

    @classmethod
    def stack(cls, actors: Sequence[Self], episodes: int) -> Self | None:
        """See `Actor.stack`."""
        if len({(actor.repeat, *(each.shape for each in actor.weights)) for actor in actors}) > 1:
            return None
        layers = zip(*(actor.weights for actor in actors), strict=True)
        stacked = cls(actors[0].task, [np.stack(each) for each in layers], actors[0].repeat, {})
        stacked._stacked_episodes = episodes
        return stacked

    def _stored(self) -> tuple[int, dict[str, Any], dict[str, Any]]:
        arrays = {f"weight{n}": each.astype(np.float32) for n, each in enumerate(self.weights)}
        return 3, {"kind": "recurrent", "layers": len(self.weights) - 1, "repeat": self.repeat}, arrays

    @classmethod
    def _read(cls, task: Task, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> Self:
        weights, known = [arrays[f"weight{n}"] for n in range(header["layers"] + 1)], len(task.observations) + 1
        for layer in weights[:-1]:
            if layer.shape[1:] != (known,) or len(layer) % 4:
                raise ValueError("a layer does not fit the task's observations and the layers before it")
            known += len(layer) // 2
        if weights[-1].shape != (len(task.actions), known):
            raise ValueError("its output does not fit the task's action")
        if not all(np.isfinite(each).all() for each in weights):
            raise ValueError("a weight is not finite")
        return cls(task, weights, header["repeat"], {})
