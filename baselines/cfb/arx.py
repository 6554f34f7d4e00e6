"""On-line estimation of ARX models with several inputs, one model for each episode of a batch:

    A(q) y = Σ over inputs of B(q) u + e

Both sides are divided by a fixed polynomial, a chain of lags L₁, L₂, ... that guesses at A. The model then reads

    y = Σₖ αₖ (L₁ ... Lₖ) y + Σ over inputs of (β₀ u + Σₖ βₖ (L₁ ... Lₖ) u)

with the same freedom as before. But noise on y is smoothed before it becomes a regressor, where it would bias the
static gain, and each lag passes a constant unchanged, so B(1) / A(1) = Σ β / (1 - Σ α).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from baselines.controller import Memory
from fbc_envs.runtime.compiling import compiled
from fbc_envs.runtime.records import Array

_LEAST_RIDGE = 1e-9  # keeps the equations solvable when an input never moves


@compiled
def _update(
    shares: Array, chain: Array, normal: Array, moment: Array, inputs: Array, output: Array, weight: Array
) -> None:
    episodes, signals, length = chain.shape
    everything = np.empty(signals * length)
    regressors = everything[1:]  # All but the output itself.
    for i in range(episodes):
        kept, poles = shares[i % len(shares), 0], shares[i % len(shares), 1:]
        for j in range(signals):
            for k in range(1, length):  # The head of the chain still holds the last sample.
                chain[i, j, k] += (1 - poles[k - 1]) * (chain[i, j, k - 1] - chain[i, j, k])
                everything[j * length + k] = chain[i, j, k]
            everything[j * length] = chain[i, j, 0] = inputs[i, j - 1] if j else output[i]
        for j in range(len(regressors)):
            weighted = weight[i] * regressors[j]
            moment[i, j] = kept * moment[i, j] + weighted * output[i]
            for k in range(len(regressors)):
                normal[i, j, k] = kept * normal[i, j, k] + weighted * regressors[k]


@dataclass(frozen=True)
class Arx:
    """Least squares that forgets, kept as normal equations, with every coefficient pulled towards zero.

    Unlike a covariance matrix, the normal equations only fade when nothing moves, and the gains then fade with them.
    """

    inputs: int
    poles: tuple[float, ...]
    """Of the chain of lags. Their number is the model's order."""
    forgetting: float
    """The weight that a sample keeps from one update to the next."""
    output_ridge: float
    input_ridge: float
    least_denominator: float
    """1 - Σ α counts as at least this, so a model near an integrator, or an unstable one, gives a bounded gain."""
    per_episode: ClassVar = ("_shares", "_ridge")
    """For `baselines.joining`."""

    @property
    def layout(self) -> np.dtype[np.void]:
        """One episode's memory, which starts as zeros. `chain` has a row for the output, then one for each input."""
        order = len(self.poles)
        size = order + self.inputs * (order + 1)
        return np.dtype(
            [("chain", float, (1 + self.inputs, 1 + order)), ("normal", float, (size, size)), ("moment", float, size)]
        )

    def update(self, memory: Memory, inputs: Array, output: Array, weight: Array | float = 1.0) -> None:
        """Take in one sample for each episode: inputs (episode, input), and the output that they led to."""
        arrays = memory["chain"], memory["normal"], memory["moment"]
        _update(self._shares, *arrays, inputs, output, weight * np.ones(len(memory)))

    @cached_property
    def _shares(self) -> Array:
        return np.array([[self.forgetting, *self.poles]])

    @cached_property
    def _ridge(self) -> Array:
        order = len(self.poles)
        ridges = np.repeat([self.output_ridge, self.input_ridge], [order, self.inputs * (order + 1)])
        return np.diag(np.maximum(ridges, _LEAST_RIDGE))[None]

    def static_gains(self, memory: Memory) -> Array:
        """B(1) / A(1) for each episode and input (Szentannai, equations 3 and 4)."""
        order = len(self.poles)
        fitted = np.linalg.solve(memory["normal"] + self._ridge, memory["moment"][:, :, None])[:, :, 0]
        denominator = np.maximum(1 - fitted[:, :order].sum(axis=1), self.least_denominator)
        return fitted[:, order:].reshape(len(memory), self.inputs, -1).sum(axis=2) / denominator[:, None]
