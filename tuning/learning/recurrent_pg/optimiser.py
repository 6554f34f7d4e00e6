"""How a gradient becomes a step: SOAP (Vyas et al., 2024) on whitened inputs, at a fixed length.

SOAP is Adam in the eigenbases of a matrix's row and column gradient covariances.
"""

import numpy as np

from fbc_envs.runtime.records import Array
from tuning.learning.recurrent_pg.network import Floats

MOMENTUM, MEMORY = 0.8, 0.99
REFRESH = 20
"""Updates between two eigendecompositions."""
AVERAGED_SHARE = 0.02
"""The actor's weights are a running mean over about this share of the updates so far."""


class Matrix:
    """A matrix of the network with its optimiser. All attributes are arrays, and a checkpoint holds them."""

    def __init__(self, weights: Floats) -> None:
        self.weights, self.average = weights, weights.copy()
        self.whitening = np.eye(weights.shape[1])
        self.mean, self.square = np.zeros(weights.shape), np.zeros(weights.shape)
        self.rows, self.columns = (np.zeros((size, size)) for size in weights.shape)
        self.left, self.right = (np.eye(size) for size in weights.shape)

    def whiten(self, moments: Array, floor: float) -> None:
        """From now on, step as if the inputs, which have these second `moments`, were uncorrelated and of size 1.

        Directions with a variance below `floor` are not stretched further.
        """
        size = self.weights.shape[1]
        variances, basis = np.linalg.eigh(moments[:size, :size])
        self.whitening = basis / np.sqrt(np.maximum(variances, 0) + floor) @ basis.T

    def step(self, gradient: Array, rate: float, update: int) -> None:
        """Descend a whitened `gradient`, by a root mean square of `rate`. `update` counts the calls from 0."""
        self.rows += (1 - MEMORY) * (gradient @ gradient.T - self.rows)
        self.columns += (1 - MEMORY) * (gradient.T @ gradient - self.columns)
        if update < REFRESH or update % REFRESH == 0:
            self.rotate()
        self.mean += (1 - MOMENTUM) * (gradient - self.mean)
        self.square += (1 - MEMORY) * ((self.left.T @ gradient @ self.right) ** 2 - self.square)
        direction = self.left.T @ self.mean @ self.right / (np.sqrt(self.square) + 1e-9)
        direction *= rate / (np.sqrt(np.mean(direction**2)) + 1e-9)
        self.weights -= self.left @ direction @ self.right.T @ self.whitening
        self.average += (self.weights - self.average) / (1 + AVERAGED_SHARE * update)

    def rotate(self) -> None:
        """Move to the present eigenbases."""
        left, right = (np.ascontiguousarray(np.linalg.eigh(each)[1]) for each in (self.rows, self.columns))
        self.square = (left.T @ self.left) ** 2 @ self.square @ (self.right.T @ right) ** 2
        self.left, self.right = left, right
