"""The Kalman filter, for x⁺ = F x + w and y = H x + v, with covariances Q of w and R of v.

The kernels work in place on one episode's arrays and allocate nothing. They leave the state's own prediction to the
caller, so an extended filter passes the Jacobians of its model as F and H. Every gain here is that of the current
estimate: x ← x + gain (y - H x), after the prediction and before the control.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.records import Array


@kernel
def _sparse_product(rows: Array, covariance: Array, out: Array) -> None:
    """out ← rows P. Zeros in `rows` cost next to nothing."""
    size = len(covariance)
    for row in range(len(rows)):
        for column in range(size):
            out[row, column] = 0.0
        for inner in range(size):
            factor = rows[row, inner]
            if factor != 0:
                for column in range(size):
                    out[row, column] += factor * covariance[inner, column]


@kernel
def predict_covariance(covariance: Array, transition: Array, process: Array, work: Array) -> None:
    """P ← F P Fᵀ + Q. `work` has the shape of P. Zeros in F cost next to nothing."""
    size = len(covariance)
    _sparse_product(transition, covariance, work)
    for row in range(size):
        for column in range(row + 1):
            covariance[row, column] = process[row, column]
        for inner in range(size):
            factor = transition[row, inner]
            if factor != 0:
                for column in range(row + 1):
                    covariance[row, column] += factor * work[column, inner]
        for column in range(row):
            covariance[column, row] = covariance[row, column]


@kernel
def predict_parameters(covariance: Array, rows: Array, kept: Array, process: Array, work: Array) -> None:
    """`predict_covariance` for a few states followed by many parameters, in a fraction of the time.

    `rows` are the states' rows of F. The rest of F is diagonal, as in `kept`, and `process` is the diagonal of Q.
    `work` has the shape of `rows`.
    """
    states, size = rows.shape
    _sparse_product(rows, covariance, work)
    for row in range(states):
        for other in range(row + 1):
            total = 0.0
            for column in range(size):
                total += work[row, column] * rows[other, column]
            covariance[row, other] = covariance[other, row] = total
        for column in range(states, size):
            covariance[row, column] = covariance[column, row] = work[row, column] * kept[column]
    for row in range(size):
        if row >= states and kept[row] != 1:
            for column in range(states, size):
                covariance[row, column] *= kept[row]
                covariance[column, row] *= kept[row]
    for row in range(size):
        covariance[row, row] += process[row]


@kernel
def likelihood(innovation: float, variance: float) -> float:
    """The innovation's density, up to a constant. It is never zero, so that a bank of filters outlives an outlier."""
    return (math.exp(-innovation * innovation / (2 * variance)) + 1e-30) / math.sqrt(variance)


@kernel
def correct(state: Array, covariance: Array, reads: Array, innovation: float, noise: float, gain: Array) -> float:
    """Take in one reading, whose row of H is `reads` and whose noise has the variance `noise`.

    `innovation` is the reading less what `state` predicts. Fills `gain`, and gives the innovation's variance.
    """
    size, variance = len(state), noise
    for row in range(size):
        gain[row] = 0.0
    for inner in range(size):
        if reads[inner] != 0:
            for row in range(size):
                gain[row] += reads[inner] * covariance[inner, row]
    for row in range(size):
        variance += reads[row] * gain[row]
    per_variance = 1 / variance
    for row in range(size):
        for column in range(size):
            covariance[row, column] -= gain[row] * gain[column] * per_variance
    for row in range(size):
        gain[row] *= per_variance
        state[row] += gain[row] * innovation
    return variance


@kernel
def correct_each(state: Array, covariance: Array, reads: Array, innovations: Array, noises: Array, gain: Array) -> None:
    """Take in several readings with independent noises, one after the other, which needs no matrix inverse.

    `innovations` are all against the state as given, and are used up. `gain` is working space, as long as the state.
    """
    for reading in range(len(innovations)):
        correct(state, covariance, reads[reading], innovations[reading], noises[reading], gain)
        for later in range(reading + 1, len(innovations)):
            for row in range(len(state)):
                innovations[later] -= reads[later, row] * gain[row] * innovations[reading]


class SteadyFilter(NamedTuple):
    gain: Array
    """(state, reading)."""
    covariance: Array
    """Of the predicted state, before the readings."""
    innovation: Array
    """The innovations' covariance."""


def steady_filter(transition: Array, reads: Array, process: Array, noise: Array) -> SteadyFilter:
    """The filter that the recursion settles to, from F, H, Q and R as matrices."""
    from scipy.linalg import solve_discrete_are

    covariance = solve_discrete_are(transition.T, reads.T, process, noise)
    innovation = reads @ covariance @ reads.T + noise
    return SteadyFilter(np.linalg.solve(innovation, reads @ covariance).T, covariance, innovation)


@compiled
def _schedule(transition: Array, reads: Array, process: Array, noises: Array, covariance: Array, gains: Array) -> None:
    size = len(transition)
    state, gain, work = np.zeros(size), np.empty(size), np.empty((size, size))
    for step in range(len(gains)):
        for reading in range(len(noises)):
            correct(state, covariance, reads[reading], 0.0, noises[reading], gain)
        for reading in range(len(noises)):  # The joint gain is P Hᵀ R⁻¹, with P after all readings.
            for row in range(size):
                for column in range(size):
                    gains[step, row, reading] += covariance[row, column] * reads[reading, column] / noises[reading]
        predict_covariance(covariance, transition, process, work)


def gain_schedule(transition: Array, reads: Array, process: Array, noises: Array, first: Array, steps: int) -> Array:
    """The gains (step, state, reading) from the covariance `first` before the first reading.

    `noises` is the diagonal of R, all above zero. The gains do not depend on the readings, so episodes share them.
    """
    gains = np.zeros((steps, len(transition), len(reads)))
    copied = functools.partial(np.array, dtype=float, order="C")
    _schedule(copied(transition), copied(reads), copied(process), copied(noises), copied(first), gains)
    return gains
