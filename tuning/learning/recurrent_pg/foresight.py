"""The second loss: the units are also taught to predict the observations a few decisions ahead."""

import numpy as np

from tuning.learning.recurrent_pg.network import F, Floats, sampled

LEAD = 10
"""Decisions ahead."""


class Foresight:
    """A linear prediction from the features, fitted by least squares. A checkpoint holds all its attributes."""

    def __init__(self, observations: int, features: int) -> None:
        self.moments, self.cross = np.zeros((features, features)), np.zeros((observations, features))
        self.head, self.precision = np.zeros((observations, features), F), np.zeros((observations, 1), F)

    def fit(self, features: Floats) -> None:
        """Follow a batch of `features` (decision, feature, episode), which must be longer than `LEAD`."""
        now, later = sampled(features[:-LEAD]), sampled(features[LEAD:, : len(self.head)])
        self.moments += 0.3 * (now @ now.T / now.shape[1] - self.moments)
        self.cross += 0.3 * (later @ now.T / now.shape[1] - self.cross)
        self.head[:] = np.linalg.solve(self.moments + 1e-4 * np.eye(len(now)), self.cross.T).T
        # An observation that is easy to predict, or constant, must not get all the weight.
        spread = (self.head @ now - later).var(axis=1) + 0.01 * (later - now[: len(later)]).var(axis=1) + 1e-4
        self.precision[:, 0] = 1 / spread

    def slopes(self, features: Floats, weight: float) -> Floats:
        """The loss's slope in each prediction, as (decision, observation, episode)."""
        slopes = np.zeros_like(features[:, : len(self.head)])
        slopes[:-LEAD] = (self.head @ features[:-LEAD] - features[LEAD:, : len(self.head)]) * (weight * self.precision)
        return slopes
