"""The actor of `ppo`, `residual-ppo` and `sac`: a perceptron behind its wrappers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from baselines.controller import batched
from baselines.learned.actor import Actor
from baselines.learned.residual import Floats
from baselines.learned.wiring import PolicyWrapper, View, Wiring
from fbc_envs.runtime.records import Array
from fbc_envs.task import Task

_ACTIVATIONS: dict[str, Any] = {
    "tanh": lambda x: np.tanh(x, out=x),
    "relu": lambda x: np.maximum(x, 0.0, out=x),
    "clip": lambda x: np.minimum(np.maximum(x, -1.0), 1.0),
}
"""They may overwrite their argument: in a large batch, new arrays take as long as the products."""


@dataclass(frozen=True)
class Network:
    """A perceptron behind its input normalisation."""

    mean: Floats
    deviation: Floats
    clip: float
    weights: Sequence[Floats]
    """Each layer's matrix, as (inputs, outputs)."""
    biases: Sequence[Floats]
    hidden: str
    """The activation between layers."""
    output: str
    """What brings the last layer into [-1, 1]: `clip` for PPO, `tanh` for SAC."""

    def __call__(self, features: Floats) -> Floats:
        # In double precision, so that the rounded action does not depend on a processor's order of summation.
        values, (mean, deviation) = features.astype(float), self._normalisation
        values -= mean
        values /= deviation
        np.minimum(np.maximum(values, -self.clip, out=values), self.clip, out=values)
        for weight, bias, activation in self._layers:
            values = values @ weight
            values = _ACTIVATIONS[activation](np.add(values, bias, out=values))
        return values.astype(np.float32)

    @cached_property
    def _normalisation(self) -> tuple[Array, Array]:
        return self.mean.astype(float), self.deviation.astype(float)

    @cached_property
    def _layers(self) -> list[tuple[Array, Array, str]]:
        names = [self.hidden] * (len(self.weights) - 1) + [self.output]
        return [
            (weight.astype(float), bias.astype(float), name)
            for weight, bias, name in zip(self.weights, self.biases, names, strict=True)
        ]


class _Networks:
    """Networks of one shape, for rows in the order (variant, network, episode)."""

    def __init__(self, networks: Sequence[Network], episodes: int) -> None:
        self._shape = (-1, len(networks), episodes, len(networks[0].mean))
        self._stacked = replace(
            networks[0],
            mean=np.stack([each.mean for each in networks])[:, None],
            deviation=np.stack([each.deviation for each in networks])[:, None],
            weights=[np.stack(layer) for layer in zip(*(each.weights for each in networks), strict=True)],
            biases=[np.stack(layer)[:, None] for layer in zip(*(each.biases for each in networks), strict=True)],
        )

    def __call__(self, features: Floats) -> Floats:
        return self._stacked(features.reshape(self._shape)).reshape(len(features), -1)


class PerceptronActor(Actor):
    """A `network` that sees the task through the wrappers of its `wiring`."""

    stateless = True
    """All its memory is in the state of `predict`."""
    own_signals = True
    """It works on the task's unwrapped signals."""

    def __init__(self, task: Task, network: Network, wiring: Wiring, training: Mapping[str, Any]) -> None:
        super().__init__(task, training)
        self.network, self.wrapper = network, PolicyWrapper(task, wiring)

    @property
    def settings(self) -> dict[str, Any]:
        """The hyper-parameters and the `wiring`."""
        return {**self.hyper, "wiring": self.wrapper.wiring.stored()}

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Floats, tuple[View, Floats]]:
        """See `Actor.predict`."""
        observations, single = batched(self.task, observation)
        starting = np.zeros(len(observations), bool)
        if episode_start is not None:
            starting[:] = episode_start
        view, output = state or (None, None)
        view = self.wrapper.see(observations.astype(np.float32, copy=False), view, starting)
        if output is None or view.due == len(observations):
            output = self.network(view.features)
        elif view.due:
            due = view.clock % self.wrapper.wiring.repeat == 0
            output = np.where(due[:, None], self.network(view.features), output)
        actions = self.wrapper.action(view, output).copy()
        return actions[0] if single else actions, (view, output)

    @classmethod
    def stack(cls, actors: Sequence[Self], episodes: int) -> Self | None:
        """See `Actor.stack`."""
        first = actors[0]
        if any(each._build() != first._build() for each in actors):
            return None
        networks: Any = _Networks([each.network for each in actors], episodes)
        return cls(first.task, networks, first.wrapper.wiring, {})

    def _build(self) -> tuple[Any, ...]:
        network, shapes = self.network, [each.shape for each in self.network.weights]
        return self.wrapper.wiring, network.clip, network.hidden, network.output, shapes

    def _stored(self) -> tuple[int, dict[str, Any], dict[str, Any]]:
        network, wiring = self.network, self.wrapper.wiring
        header = {
            "layers": len(network.weights),
            "clip": network.clip,
            "hidden": network.hidden,
            "output": network.output,
            "wiring": wiring.stored(),
        }
        arrays: dict[str, Any] = {"mean": network.mean, "deviation": network.deviation}
        for layer, (weight, bias) in enumerate(zip(network.weights, network.biases, strict=True)):
            arrays |= {f"weight{layer}": weight, f"bias{layer}": bias}
        return 2 if wiring.memory else 1, header, arrays

    @classmethod
    def _read(cls, task: Task, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> Self:
        layers = range(header["layers"])
        weights, biases = [arrays[f"weight{n}"] for n in layers], [arrays[f"bias{n}"] for n in layers]
        network = Network(
            arrays["mean"], arrays["deviation"], header["clip"], weights, biases, header["hidden"], header["output"]
        )
        actor = cls(task, network, Wiring(**header["wiring"]), {})
        if network(actor.wrapper.feature_bound[None]).shape != (1, len(task.actions)):
            raise ValueError("its output does not fit the task's action")
        return actor
