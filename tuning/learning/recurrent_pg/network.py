"""The recurrent network in training: its compiled forward pass, and its gradient by backpropagation through time.

A unit is `h = gate * value + (1 - gate) * h` in the first half of a layer, and `gate * value` in the second. Value
and gate are linear in the observations and in all earlier layers. No unit feeds itself otherwise, so the gradient
cannot explode in time. The rows of `features` are the observations, a 1 and all units; its columns are episodes.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.records import Array
from tuning.learning.recurrent_pg.product import multiply, padded

Floats = NDArray[np.float32]
Weights = tuple[Floats, ...]
"""A matrix for each layer, with the values' rows above the gates', and last the matrix that gives the actions."""
F = np.float32


def initial_weights(observations: int, actions: int, layers: int, width: int, rng: np.random.Generator) -> Weights:
    """Random layers whose memories last from 2 to 150 decisions, under an output of zero."""
    known = observations + 1 + width * np.arange(layers + 1)
    weights = [rng.normal(0, 0.5 / np.sqrt(size), (2 * width, size)) for size in known[:-1]]
    for layer in weights:
        layer[width : width + width // 2, observations] = np.linspace(0, -5, width // 2)
    return tuple(each.astype(F) for each in [*weights, np.zeros((actions, known[-1]))])


class Workspace(NamedTuple):
    """The network's values at each decision. The last axis is the episodes, with some to spare."""

    features: Floats
    """(decision, feature, episode). One more decision, the last, stands for the empty memory at the start."""
    gates: Floats
    """(decision, layer, values and then gates, episode)."""
    outputs: Floats
    """(decision, action, episode), before they are clipped."""


def workspace(weights: Weights, decisions: int, episodes: int) -> Workspace:
    """Room for so many decisions of so many episodes."""
    (actions, size), columns = weights[-1].shape, padded(episodes)
    features = np.zeros((decisions + 1, size, columns), F)
    features[:, weights[0].shape[1] - 1] = 1
    gates = np.zeros((decisions, len(weights) - 1, len(weights[0]), columns), F)
    return Workspace(features, gates, np.zeros((decisions, actions, columns), F))


@kernel
def _logistic(x: Any) -> Any:
    """To within 1e-6, as a series for exp(-x / 32) squared five times, which unlike `exp` is vectorised."""
    y = min(max(x, F(-16)), F(16)) * F(-1 / 32)
    e = F(1) + y * (F(1) + y * (F(1 / 2) + y * (F(1 / 6) + y * F(1 / 24))))
    for _ in range(5):
        e *= e
    return F(1) / (F(1) + e)


@kernel
def _forward(weights: Weights, before: Floats, now: Floats, gates: Floats, outputs: Floats) -> None:
    """One decision: fill the units of `now`, whose observations are set, and `outputs`."""
    width = gates.shape[1] // 2
    size, remembering = width * gates.shape[2], width // 2 * gates.shape[2]
    for k in range(len(gates)):
        known = weights[k].shape[1]
        multiply(gates[k], weights[k], now, False)
        value, gate, old, new = gates[k].ravel(), gates[k, width:].ravel(), before[known:].ravel(), now[known:].ravel()
        for i in range(size):
            gate[i] = _logistic(gate[i])
        for i in range(remembering):
            new[i] = old[i] + gate[i] * (value[i] - old[i])
        value, gate, new = value[remembering:], gate[remembering:], new[remembering:]
        for i in range(size - remembering):
            new[i] = gate[i] * value[i]
    multiply(outputs, weights[-1], now, False)


@compiled
def decide(
    weights: Weights,
    features: Floats,
    gates: Floats,
    outputs: Floats,
    observations: Floats,
    noise: Floats,
    decision: int,
    ramp: Floats,
    seen: Floats,
) -> None:
    """Fill `ramp` (step, member, action) with a straight line from the last decision's actions to this one's.

    The workspace is that of one decision. `noise` is (decision, action, member). Members that play the same episode
    lie a whole number of `seen.shape[2]` apart, and `seen` (decision, observation, episode) gets their sum.
    """
    before, now, members = features[1 - decision % 2], features[decision % 2], len(observations)
    for j in range(observations.shape[1]):
        for i in range(members):
            now[j, i] = observations[i, j]
        for first in range(0, members, seen.shape[2]):
            for i in range(seen.shape[2]):
                seen[decision, j, i] += now[j, first + i]
    _forward(weights, before, now, gates[0], outputs[0])
    last = len(ramp) - 1
    for step in range(len(ramp)):
        share = F((step + 1) / len(ramp)) if decision else F(1)
        for j in range(ramp.shape[2]):
            for i in range(members):
                action = min(max(outputs[0, j, i] + noise[decision, j, i], F(-1)), F(1))
                ramp[step, i, j] = ramp[last, i, j] + share * (action - ramp[last, i, j])


@compiled
def replay(weights: Weights, features: Floats, gates: Floats, outputs: Floats) -> None:
    """Run whole episodes whose observations are in `features`."""
    for t in range(len(outputs)):
        _forward(weights, features[t - 1], features[t], gates[t], outputs[t])


def gradients(weights: Weights, space: Workspace, slopes: Floats) -> list[Floats]:
    """After `replay`, the gradient of `sum(slopes * outputs)` in each matrix."""
    found = tuple(np.zeros((len(each), padded(each.shape[1])), F) for each in weights)
    backward = tuple(each[:, weights[0].shape[1] :].T.copy() for each in weights)
    (_, size, columns), (_, layers, rows, _) = space.features.shape, space.gates.shape
    shapes = (columns, padded(size)), (layers * rows // 2, columns), (rows, columns), (layers, rows // 4 * columns)
    _backpropagate(backward, space.features, space.gates, slopes, found, *(np.zeros(each, F) for each in shapes))
    return [gradient[:, : each.shape[1]] for gradient, each in zip(found, weights, strict=True)]


@compiled
def _backpropagate(
    backward: Weights,
    features: Floats,
    gates: Floats,
    slopes: Floats,
    found: Weights,
    transposed: Floats,
    by_unit: Floats,
    by_gates: Floats,
    carried: Floats,
) -> None:
    """`by_unit` and `by_gates` are the slopes in one decision's units and gates, `carried` those in its memory."""
    layers, width = gates.shape[1], gates.shape[2] // 2
    size, remembering = width * gates.shape[3], carried.shape[1]
    by_value, by_gate = by_gates.ravel(), by_gates[width:].ravel()
    for t in range(len(slopes) - 1, -1, -1):
        now = features[t]
        for i in range(now.shape[1]):
            for j in range(len(now)):
                transposed[i, j] = now[j, i]
        multiply(by_unit, backward[layers], slopes[t], False)
        multiply(found[layers], slopes[t], transposed, True)
        for k in range(layers - 1, -1, -1):
            value, gate, own = gates[t, k].ravel(), gates[t, k, width:].ravel(), by_unit[k * width :].ravel()
            old, later = features[t - 1, len(now) - (layers - k) * width :].ravel(), carried[k]
            for i in range(remembering):
                own[i] += later[i]
                later[i] = own[i] * (F(1) - gate[i])
            for i in range(size):
                by_value[i] = own[i] * gate[i]
            for i in range(size):
                by_gate[i] = by_value[i] * (F(1) - gate[i]) * value[i]
            for i in range(remembering):
                by_gate[i] -= later[i] * gate[i] * old[i]
            multiply(found[k], by_gates, transposed, True)
            multiply(by_unit[: k * width], backward[k], by_gates, True)


def sampled(features: Floats) -> Array:
    """Every seventh decision of (decision, feature, episode), as (feature, sample)."""
    return features[::7].transpose(1, 0, 2).astype(float, order="C").reshape(features.shape[1], -1)
