"""How well given dynamics predict a record one sample ahead, and the nearest ones that do it best.

    output = offset + G(s) input + what the past left + disturbance + white noise

The disturbance wanders at a velocity that has a size and a memory. Without memory it is a random walk; with a long one,
a steady drift; in between, a load that acts through a lag. A Kalman filter turns the residual into its innovations, so
slow misfit costs little and cannot buy off the dead time. The output is linear in the rates, the offset and the start,
so those are solved for at each trial, and the optimiser searches only the rest (variable projection).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from fbc_envs.runtime.compiling import compiled
from fbc_envs.runtime.records import Array
from fbc_logs.fitting.dynamics import Dynamics, Model, Moves
from fbc_logs.fitting.record import Record

# Places in `Trial.values`. The disturbance's velocity is in standard deviations of the noise per period, and its memory
# in periods. An earlier move arrives after a share of the dead time. Each further input adds another `Dynamics`.
VELOCITY, MEMORY, ARRIVAL, LEAK, INERTIA, DEAD_TIME, T3 = range(7)
PER_INPUT = len(Dynamics._fields)
_NUDGE = 1e-5
_STILL = Moves(np.empty(0), np.empty(0))


@compiled
def _whiten(rows: Array, intervals: Array, size: float, memory: float) -> float:
    """Replace each row by its innovations, of unit variance. Give the mean log of their variance before that."""
    levels, velocities = np.zeros(len(rows)), np.zeros(len(rows))
    of_level, shared, of_velocity = 0.0, 0.0, size * size
    logs, known, kept = 0.0, -1.0, 1.0
    for i in range(len(intervals)):
        interval = intervals[i]
        if interval != known:
            known, kept = interval, math.exp(-interval / memory)
        of_velocity = kept * kept * of_velocity + (1 - kept * kept) * size * size
        of_level += interval * (2 * kept * shared + interval * of_velocity)
        shared = kept * shared + interval * of_velocity
        weight = 1 / (1 + of_level)
        logs, scale = logs - math.log(weight), math.sqrt(weight)
        for j in range(len(rows)):
            velocity = kept * velocities[j]
            level = levels[j] + interval * velocity
            innovation = rows[j, i] - level
            levels[j], velocities[j] = level + of_level * weight * innovation, velocity + shared * weight * innovation
            rows[j, i] = innovation * scale
        of_level, shared, of_velocity = of_level * weight, shared * weight, of_velocity - shared * shared * weight
    return logs / len(intervals)


@compiled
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


@dataclass(frozen=True, eq=False)
class Trial:
    """One choice of dynamics and disturbance, with the best linear terms for it."""

    record: Record
    values: Array
    moving: bool = True
    """Whether the plant's first state is fitted; otherwise it starts at rest."""
    earlier_move: bool = False
    """Whether a move from before the log is still on its way."""
    may_oscillate: bool = True

    def changed(self, changes: dict[int, float]) -> "Trial":
        values = self.values.copy()
        values[list(changes)] = list(changes.values())
        return replace(self, values=values)

    @cached_property
    def paths(self) -> list[Dynamics]:
        """From each of the record's inputs to its output."""
        own, *others = (Dynamics(*each) for each in self.values[LEAK:].reshape(-1, PER_INPUT).tolist())
        return [own if self.may_oscillate else _damped(own), *map(_damped, others)]

    def terms(self) -> list[Array]:
        """What the output is a weighted sum of: the offset, the start, and the inputs' responses in reverse order."""
        time, own = self.record.time, self.paths[0]
        found, step = [np.ones(len(time))], Moves(time[:1], np.ones(1))
        if self.moving:
            free = Dynamics(own.leak, own.inertia, 0.0)
            found += [free.response(step, time), free.response(_STILL, time, velocity=1.0)]
        if self.earlier_move:
            found.append(own._replace(dead_time=float(self.values[ARRIVAL]) * own.dead_time).response(step, time))
        return (
            found
            + [path.response(moves, time) for path, moves in zip(self.paths, self.record.inputs, strict=True)][::-1]
        )

    def regress(self, terms: Sequence[Array]) -> tuple[Array, Array, float]:
        """The triangular factor of the whitened terms and output, the innovations, and their mean log variance."""
        rows, parts = np.array([*terms, self.record.output]), np.zeros((len(terms) + 1,) * 2)
        spread = _whiten(rows, self.record.intervals, self.values[VELOCITY], self.values[MEMORY])
        _orthogonalise(rows, parts)
        return parts, rows[-1].copy(), spread

    @cached_property
    def _solution(self) -> tuple[Array, Array, float]:
        return self.regress(self.terms())

    @property
    def innovations(self) -> Array:
        return self._solution[1]

    def _errors(self, innovations: Array, spread: float) -> Array:
        return np.append(innovations, math.sqrt(len(innovations)) * self.record.resolution) * math.exp(spread / 2)

    @cached_property
    def errors(self) -> Array:
        """Their sum of squares is least where the likelihood is greatest."""
        return self._errors(*self._solution[1:])

    def deviance_of(self, terms: Sequence[Array] | None = None) -> float:
        """With other terms than its own."""
        errors = self.errors if terms is None else self._errors(*self.regress(terms)[1:])
        return len(self.record.time) * math.log(errors @ errors)

    @cached_property
    def deviance(self) -> float:
        """Minus twice the log likelihood, but for a constant. A rise of 9 is three standard errors."""
        return self.deviance_of()

    @cached_property
    def noise(self) -> float:
        """The standard deviation of the white noise."""
        return math.hypot(math.sqrt(float(np.mean(self.innovations**2))), self.record.resolution)

    @cached_property
    def weights(self) -> Array:
        """Of `terms`."""
        return solved(self._solution[0])[0]

    @property
    def model(self) -> Model:
        return Model(float(self.weights[-1]), self.paths[0])

    @property
    def rate_error(self) -> float:
        """The standard error of the rate, were the dynamics known."""
        reach = float(self._solution[0][-2, -2])
        return self.noise / reach if reach else math.inf

    @cached_property
    def scales(self) -> Array:
        """A search runs over asinh(value / scale): relative for large values, yet able to reach zero."""
        period, span = self.record.period, self.record.span
        return np.array([period / span, 1.0, 1.0, *(1 / span, period, period, period) * len(self.record.inputs)])

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """Of the search's coordinates."""
        period, span, count = self.record.period, self.record.span, len(self.record.inputs)
        low = [0.0, 0.1, 0.0, *(0.0, period / 50, 0.0, -span) * count]
        high = [1e3, 100 * span / period, 1.0, 10 / period, 5 * span, 0.6 * span, span]
        high += [10 / period, span, 0.15 * span, span] * (count - 1)  # A late disturbance could explain any misfit.
        return np.arcsinh(low / self.scales), np.arcsinh(high / self.scales)

    @property
    def point(self) -> Array:
        return np.clip(np.arcsinh(self.values / self.scales), *self.bounds)

    def at(self, point: Array) -> "Trial":
        return Trial(self.record, self.scales * np.sinh(point), self.moving, self.earlier_move, self.may_oscillate)

    def free(self) -> list[int]:
        """The places that a search may change. A leak or a t3 of zero is no part of the model."""
        places = [VELOCITY, MEMORY, *[ARRIVAL] * self.earlier_move]
        for first in range(0, len(self.values) - LEAK, PER_INPUT):
            places += [first + INERTIA, first + DEAD_TIME]
            places += [first + place for place in (LEAK, T3) if self.values[first + place]]
        return places

    def slopes(self, of: Callable[["Trial"], Array], places: Sequence[int]) -> Array:
        """The derivatives of something by the search's coordinates, one column for each place."""
        point = self.point
        here, nudges = of(self.at(point)), _NUDGE * np.eye(len(point))[list(places)]
        return np.array([of(self.at(point + nudge)) - here for nudge in nudges]).T / _NUDGE

    @cached_property
    def covariance(self) -> Array:
        """Of the search's coordinates at `free()`; vast where the record cannot tell."""
        jacobian = self.slopes(lambda trial: trial.errors, self.free())
        information = jacobian.T @ jacobian * len(self.innovations) / (self.errors @ self.errors)
        return np.asarray(np.linalg.inv(information + 1e-10 * np.diag(np.diag(information) + 1e4)), dtype=np.float64)


def _damped(dynamics: Dynamics) -> Dynamics:
    return dynamics if dynamics.damping >= 1 else dynamics._replace(inertia=0.25 / dynamics.leak)


def solved(parts: Array) -> tuple[Array, Array]:
    """The weights from a triangular factor, and their standard errors for unit noise; 0 ± ∞ for a needless term."""
    used = np.flatnonzero(np.diag(parts)[:-1])
    weights, errors = np.zeros(len(parts) - 1), np.full(len(parts) - 1, np.inf)
    inverse = np.linalg.inv(parts[np.ix_(used, used)])
    weights[used], errors[used] = inverse @ parts[used, -1], np.linalg.norm(inverse, axis=1)
    return weights, errors


def refine(start: Trial, fixed: Sequence[int] = (), steps: int = 30) -> Trial:
    """The nearest maximum of the likelihood."""
    places, point = [place for place in start.free() if place not in fixed], start.point
    size, tolerance = float(np.linalg.norm(start.errors)), 0.02 / len(start.innovations)

    def trial(coordinates: Array) -> Trial:
        point[places] = coordinates
        return start.at(point)

    found = least_squares(
        lambda coordinates: trial(coordinates).errors / size,
        point[places],
        lambda coordinates: trial(coordinates).slopes(lambda each: each.errors, places) / size,
        tuple(edge[places] for edge in start.bounds),
        ftol=tolerance,
        xtol=1e-6,
        gtol=1e-13,
        max_nfev=steps,
    )
    return trial(found.x)
