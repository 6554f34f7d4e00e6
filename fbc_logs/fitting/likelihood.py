"""The compiled arithmetic of a trial: its terms, its Kalman filter and its least squares.

A search evaluates thousands of trials, so a whole batch of them is one call from Python.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.records import Array
from fbc_logs.fitting.dynamics import Dynamics, respond

# Places in a trial's values. The disturbance's velocity is in standard deviations of the noise per period, and its
# memory in periods. An earlier move arrives after a share of the dead time. Each further input adds another `Dynamics`.
VELOCITY, MEMORY, ARRIVAL, LEAK, INERTIA, DEAD_TIME, T3, SLOW_LAG, SLOW_SHARE = range(9)
PER_INPUT = len(Dynamics._fields)

Inputs = tuple[Array, Array, NDArray[np.int64]]
"""The times and the values of all inputs' moves, one input after another, and where each input's moves begin."""
Form = tuple[bool, bool, bool]
"""A trial's `moving`, `earlier_move` and `may_oscillate`."""


@kernel
def damped(leak: float, inertia: float) -> float:
    """The nearest inertia at which the plant does not oscillate."""
    return inertia if 4 * leak * inertia <= 1 else 0.25 / leak


@compiled
def fill_terms(values: Array, form: Form, inputs: Inputs, time: Array, rows: Array) -> int:
    """Put the terms that the output is a weighted sum of into the first rows, and give their number.

    They are the offset, the start, and the inputs' responses in reverse order.
    """
    (moving, earlier_move, may_oscillate), (moved_at, moved_to, firsts) = form, inputs
    for i in range(len(time)):
        rows[0, i] = 1.0
    leak, t3, slow_lag, slow_share = values[LEAK], values[T3], values[SLOW_LAG], values[SLOW_SHARE]
    inertia = values[INERTIA] if may_oscillate else damped(leak, values[INERTIA])
    count, first, unit = 1, time[:1], rows[0][:1]
    if moving:
        respond(first, unit, time, (leak, inertia, 0.0, 0.0, 0.0, 0.0), 0.0, rows[1])
        respond(first[:0], unit[:0], time, (leak, inertia, 0.0, 0.0, 0.0, 0.0), 1.0, rows[2])
        count = 3
        if slow_lag:
            respond(first, unit, time, (leak, inertia, 0.0, 0.0, slow_lag, 1.0), 0.0, rows[3])
            count = 4
    if earlier_move:
        arrival = values[ARRIVAL] * values[DEAD_TIME]
        respond(first, unit, time, (leak, inertia, arrival, t3, slow_lag, slow_share), 0.0, rows[count])
        count += 1
    for which in range(len(firsts) - 2, -1, -1):
        own, begin, end = values[which * PER_INPUT :], firsts[which], firsts[which + 1]
        bounded = damped(own[LEAK], own[INERTIA]) if which else inertia
        path = (own[LEAK], bounded, own[DEAD_TIME], own[T3], own[SLOW_LAG], own[SLOW_SHARE])
        respond(moved_at[begin:end], moved_to[begin:end], time, path, 0.0, rows[count])
        count += 1
    return count


@kernel
def most_terms(inputs: Inputs) -> int:
    """The rows that `fill_terms` may need: the offset, four for the start, and one for each input."""
    return 4 + len(inputs[2])


@kernel
def _whiten(rows: Array, intervals: Array, size: float, memory: float) -> float:
    """Replace each row by its innovations, of unit variance. Give the mean log of their variance before that."""
    states = np.zeros((len(rows), 2))
    of_level, shared, of_velocity = 0.0, 0.0, size * size
    logs, product, known, kept = 0.0, 1.0, -1.0, 1.0
    for i in range(len(intervals)):
        interval = intervals[i]
        if interval != known:
            known, kept = interval, math.exp(-interval / memory)
        of_velocity = kept * kept * of_velocity + (1 - kept * kept) * size * size
        of_level += interval * (2 * kept * shared + interval * of_velocity)
        shared = kept * shared + interval * of_velocity
        weight = 1 / (1 + of_level)
        product, scale = product * weight, math.sqrt(weight)
        if product < 1e-100:  # A logarithm in every row would cost as much as the filter.
            logs, product = logs - math.log(product), 1.0
        for j in range(len(rows)):
            velocity = kept * states[j, 1]
            level = states[j, 0] + interval * velocity
            innovation = rows[j, i] - level
            states[j, 0] = level + of_level * weight * innovation
            states[j, 1] = velocity + shared * weight * innovation
            rows[j, i] = innovation * scale
        of_level, shared, of_velocity = of_level * weight, shared * weight, of_velocity - shared * shared * weight
    return (logs - math.log(product)) / len(intervals)


@kernel
def _orthogonalise(rows: Array, parts: Array) -> None:
    """Gram-Schmidt, which leaves the residual in the last row. A row that adds nothing keeps a zero on the diagonal."""
    for j in range(len(rows)):
        removed = 0.0
        for k in range(j + 1):
            along = 0.0
            for i in range(rows.shape[1]):
                along += rows[j, i] * rows[k, i]
            if k == j:
                parts[j, j] = math.sqrt(along) if along > 1e-14 * removed else 0.0
            elif parts[k, k] > 0:
                parts[k, j] = along / parts[k, k]
                removed += parts[k, j] ** 2
                share = parts[k, j] / parts[k, k]
                for i in range(rows.shape[1]):
                    rows[j, i] -= share * rows[k, i]


@compiled
def regress(rows: Array, intervals: Array, size: float, memory: float, parts: Array) -> float:
    """Regress the last row on the others under a disturbance of this size and memory.

    The last row becomes the innovations, and `parts` the triangular factor. The result is their mean log variance.
    """
    spread = _whiten(rows, intervals, size, memory)
    _orthogonalise(rows, parts)
    return spread


@kernel
def fill_errors(innovations: Array, spread: float, resolution: float, errors: Array) -> None:
    """One more error than innovations, such that their sum of squares is least where the likelihood is greatest."""
    count, scale = len(innovations), math.exp(spread / 2)
    for i in range(count):
        errors[i] = innovations[i] * scale
    errors[count] = math.sqrt(count) * resolution * scale


@compiled
def fill_batch(
    batch: Array,
    form: Form,
    inputs: Inputs,
    time: Array,
    intervals: Array,
    output: Array,
    resolution: float,
    errors: Array,
) -> None:
    """The errors of each row of values in `batch`."""
    most = most_terms(inputs) + 1
    terms, rows, parts = np.zeros((most, len(time))), np.zeros((most, len(time))), np.zeros((most, most))
    count = 0
    for trial in range(len(batch)):
        values, same_plant = batch[trial], trial > 0
        for place in range(ARRIVAL, len(values)):
            same_plant = same_plant and values[place] == batch[trial - 1, place]
        if not same_plant:  # The terms do not depend on the disturbance.
            count = fill_terms(values, form, inputs, time, terms)
        for j in range(count + 1):
            source = terms[j] if j < count else output
            for i in range(len(time)):
                rows[j, i] = source[i]
        spread = regress(rows[: count + 1], intervals, values[VELOCITY], values[MEMORY], parts)
        fill_errors(rows[count], spread, resolution, errors[trial])
