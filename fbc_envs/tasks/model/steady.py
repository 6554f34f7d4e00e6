"""Steady states of a model, by Newton's method: under given inputs, or at given outputs."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fbc_envs.errors import InputError
from fbc_envs.runtime.records import Array
from fbc_envs.tasks.model.equations import Equations

_ITERATIONS, _HALVINGS = 100, 30


class Point(NamedTuple):
    """A state and the inputs that go with it."""

    state: Array
    inputs: Array


def listed(names: Sequence[str], values: Array) -> str:
    """`a = 1, b = 2`, for a message."""
    return ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, values, strict=True))


def _slopes(equations: Equations, own: Array, point: Point) -> Array:
    """The Jacobian of the rates and the outputs, by the state and the inputs."""
    a, b, c, d, discrete = equations.linear(*point, own)
    return np.block([[a - discrete * np.eye(len(a)), b], [c, d]])


def _equilibrated(slopes: Array, input_sizes: Array) -> tuple[Array, Array]:
    """Factors for the rows and the columns that bring their largest entries near 1, whatever the user's units."""
    states = slopes.shape[1] - len(input_sizes)
    rows, columns = np.ones(len(slopes)), np.append(np.ones(states), input_sizes)
    for _ in range(20):
        sizes = abs(slopes) * rows[:, None] * columns
        rows /= np.sqrt(np.where(sizes.any(axis=1), sizes.max(axis=1), 1.0))
        columns[:states] /= np.sqrt(np.where(sizes.any(axis=0), sizes.max(axis=0), 1.0))[:states]
    return rows, columns


def _solve(equations: Equations, own: Array, guess: Point, sizes: Array, outputs: Array | None) -> Point | None:
    """The steady state nearest to `guess`. Inputs move in proportion to their `sizes`, so those of size 0 stay."""
    states = len(guess.state)

    def split(both: Array) -> Point:
        return Point(both[:states], both[states:])

    def missing(both: Array) -> Array:
        rates = equations.rates(*split(both), own)
        return rates if outputs is None else np.append(rates, equations.measure(*split(both)) - outputs)

    both = np.append(*guess)
    for _ in range(_ITERATIONS):
        now = missing(both)
        slopes = _slopes(equations, own, split(both))[: len(now)]
        if not (np.isfinite(slopes).all() and np.isfinite(now).all()):
            return None
        rows, columns = _equilibrated(slopes, sizes)
        size = 1 + np.linalg.norm(both[:states] / columns[:states])
        step = -np.linalg.lstsq(slopes * rows[:, None] * columns, rows * now, rcond=1e-12)[0]
        closer = _descend(missing, rows, both, step * columns)
        if closer is None or np.linalg.norm(step) < 1e-11 * size:
            both = both if closer is None else closer
            return split(both) if np.linalg.norm(rows * missing(both)) < 1e-9 * size else None
        both = closer
    return None


def _descend(missing: Callable[[Array], Array], weights: Array, point: Array, step: Array) -> Array | None:
    """The longest of the step's halves that leaves less missing."""
    before = np.linalg.norm(weights * missing(point))
    with np.errstate(all="ignore"):
        tried = (point + step * 0.5**halvings for halvings in range(_HALVINGS if before else 0))
        return next((each for each in tried if np.linalg.norm(weights * missing(each)) < before), None)


def under(equations: Equations, own: Array, guess: Point) -> Array | None:
    """The steady state under the inputs of `guess`, if there is one."""
    found = _solve(equations, own, guess, 0 * guess.inputs, None)
    return found.state if found else None


def holding(equations: Equations, own: Array, guess: Point, outputs: Array, limits: Array) -> Point | None:
    """The steady state with these outputs. Its inputs lie within `limits` (input, 2) if spare inputs allow that."""
    low, high = limits.T
    sizes = (high - low) / 2
    aside = Point(guess.state + 0.1 * np.where(guess.state == 0, 1.0, guess.state), guess.inputs + 0.1 * sizes)
    first = found = _solve(equations, own, guess, sizes, outputs) or _solve(equations, own, aside, sizes, outputs)
    while found and (beyond := outside(found.inputs, limits)).any():
        sizes = np.where(beyond, 0.0, sizes)
        found = _solve(equations, own, Point(found.state, np.clip(found.inputs, low, high)), sizes, outputs)
    return found or first


def outside(inputs: Array, limits: Array) -> Array:
    """Which inputs lie outside their limits by more than rounding."""
    return abs(inputs - limits.mean(axis=1)) > np.ptp(limits, axis=1) * (0.5 + 1e-7)


class Reach(NamedTuple):
    """The named inputs and outputs of a model, each with a row of two limits."""

    inputs: list[str]
    limits: Array
    outputs: list[str]
    setpoints: Array

    def hold(self, equations: Equations, own: Array, guess: Point, outputs: Array) -> Point:
        """The steady state with these outputs, or an `InputError` that says why the inputs cannot hold them."""
        found = holding(equations, own, guess, outputs, self.limits)
        opening = f"the inputs cannot reach the set point {listed(self.outputs, outputs)}"
        if found is None:
            few = f"there are more outputs ({len(self.outputs)}) than inputs ({len(self.inputs)})"
            none = "no steady state with those outputs was found, in which every state is at rest"
            cause = few if len(self.outputs) > len(self.inputs) else none
            raise InputError(f"{opening}: {cause}")
        for place in np.flatnonzero(outside(found.inputs, self.limits)):
            low, high = self.limits[place]
            raise InputError(
                f"{opening}: it needs {self.inputs[place]} = {found.inputs[place]:.4g}, but the limits are {low:g} to "
                f"{high:g}; widen them, or narrow the set points' range"
            )
        return Point(found.state, np.clip(found.inputs, *self.limits.T))

    def check_corners(self, equations: Equations, own: Array, guess: Point) -> None:
        """Refuse ranges of set points with a corner that the inputs cannot hold."""
        for corner in itertools.product(*(sorted(set(ends)) for ends in self.setpoints)):
            self.hold(equations, own, guess, np.array(corner))
