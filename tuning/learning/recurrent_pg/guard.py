"""The way back from a step that has made the loop unstable, where the slopes are mostly noise."""

import math
from collections.abc import Sequence

import numpy as np

from fbc_envs.runtime.records import Array
from tuning.learning.recurrent_pg.optimiser import Matrix

BLOCK = 5
"""Updates between two checks."""
ALARM = math.log(4)


class Guard:
    """It keeps the weights of least training cost, and returns to them if that cost has grown fourfold.

    Costs are compared as the mean logarithm of each episode's. A checkpoint holds all the attributes.
    """

    def __init__(self) -> None:
        self.levels = np.zeros(BLOCK)
        self.best = np.array(math.inf)
        self.brake = np.array(1.0)
        """The factor on the learning rate. A return halves it, and it recovers within some hundred updates."""

    def watch(self, costs: Array, matrices: Sequence[Matrix], update: int) -> None:
        """Note an update's `costs` (decision, member), after its step."""
        self.levels[update % BLOCK] = np.log(np.maximum(costs.mean(axis=0), 1e-12)).mean()
        if (update + 1) % BLOCK:
            return
        level = self.levels.mean()
        self.best += 0.01  # A lucky batch, or the short episodes of the start, must not set the bar for ever.
        if level > self.best + ALARM:
            for matrix in matrices:
                matrix.weights[:] = matrix.average[:] = matrix.safe
                matrix.mean[:] = 0
            self.best += (level - self.best) / 4  # Perhaps the episodes have become dearer, and not the policy.
            self.brake[...] = max(self.brake / 2, 0.1)
            return
        self.brake[...] = min(1.02 * self.brake, 1)
        if level < self.best:
            self.best[...] = level
            for matrix in matrices:
                matrix.safe[:] = matrix.average
