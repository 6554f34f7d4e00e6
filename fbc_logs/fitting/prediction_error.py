"""How well given dynamics predict a record one sample ahead, and the nearest ones that do it best.

    output = offset + G(s) input + what the past left + disturbance + white noise

The disturbance wanders at a velocity that has a size and a memory. Without memory it is a random walk; with a long one,
a steady drift; in between, a load that acts through a lag. A Kalman filter turns the residual into its innovations, so
slow misfit costs little and cannot buy off the dead time. The output is linear in the rates, the offset and the start,
so those are solved for at each trial, and the optimiser searches only the rest (variable projection).
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import least_squares

from fbc_envs.runtime.records import Array
from fbc_logs.fitting import likelihood
from fbc_logs.fitting.dynamics import Dynamics, Model
from fbc_logs.fitting.likelihood import (
    ARRIVAL,
    DEAD_TIME,
    INERTIA,
    LEAK,
    MEMORY,
    PER_INPUT,
    SLOW_LAG,
    SLOW_SHARE,
    T3,
    VELOCITY,
)
from fbc_logs.fitting.record import Record

Changes = Mapping[int, float]
"""New values by their places."""
_NUDGE = 1e-5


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

    def changed(self, changes: Changes) -> "Trial":
        """With some other values."""
        return replace(self, values=self._batch([changes])[0])

    def best_of(self, choices: Iterable[Changes]) -> "Trial":
        """With the likeliest of these changes."""
        batch = self._batch(list(choices))
        errors = self.errors_of(batch)
        return replace(self, values=batch[np.nan_to_num(np.einsum("ij,ij->i", errors, errors), nan=np.inf).argmin()])

    def _batch(self, choices: Sequence[Changes]) -> Array:
        batch = np.tile(self.values, (len(choices), 1))
        for values, changes in zip(batch, choices, strict=True):
            for place, value in changes.items():
                values[place] = value
        return batch

    @property
    def _form(self) -> likelihood.Form:
        return bool(self.moving), bool(self.earlier_move), bool(self.may_oscillate)

    @cached_property
    def paths(self) -> list[Dynamics]:
        """From each of the record's inputs to its output."""
        own, *others = (Dynamics(*each) for each in self.values[LEAK:].reshape(-1, PER_INPUT).tolist())
        return [own if self.may_oscillate else _damped(own), *map(_damped, others)]

    def terms(self) -> list[Array]:
        """What the output is a weighted sum of: the offset, the start, and the inputs' responses in reverse order."""
        record = self.record
        rows = np.empty((likelihood.most_terms(record.packed), len(record.time)))
        return list(rows[: likelihood.fill_terms(self.values, self._form, record.packed, record.time, rows)])

    def regress(self, terms: Sequence[Array]) -> tuple[Array, Array, float]:
        """The triangular factor of the whitened terms and output, the innovations, and their mean log variance."""
        rows, parts = np.array([*terms, self.record.output]), np.zeros((len(terms) + 1,) * 2)
        spread = likelihood.regress(rows, self.record.intervals, self.values[VELOCITY], self.values[MEMORY], parts)
        return parts, rows[-1].copy(), spread

    @cached_property
    def _solution(self) -> tuple[Array, Array, float]:
        return self.regress(self.terms())

    @property
    def innovations(self) -> Array:
        """What each sample holds that the earlier ones did not foretell."""
        return self._solution[1]

    def errors_of(self, batch: Array) -> Array:
        """`errors` for each row of values."""
        record, errors = self.record, np.empty((len(batch), len(self.record.time) + 1))
        sampled = record.time, record.intervals, record.output, record.resolution
        likelihood.fill_batch(batch, self._form, record.packed, *sampled, errors)
        return errors

    @cached_property
    def errors(self) -> Array:
        """Their sum of squares is least where the likelihood is greatest."""
        return np.asarray(self.errors_of(self.values[None])[0])

    def deviance_of(self, terms: Sequence[Array] | None = None) -> float:
        """With other terms than its own."""
        errors = self.errors.copy()
        if terms is not None:
            likelihood.fill_errors(*self.regress(terms)[1:], self.record.resolution, errors)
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
        """From the input to the output."""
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
        path = (1 / span, period, period, period, period, 0.01)
        return np.array([period / span, 1.0, 1.0, *path * len(self.record.inputs)])

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """Of the search's coordinates."""
        period, span, count = self.record.period, self.record.span, len(self.record.inputs)
        low = [0.0, 0.1, 0.0, *(0.0, period / 50, 0.0, -span, 0.0, 0.0) * count]
        high = [1e3, 100 * span / period, 1.0, 10 / period, 5 * span, 0.6 * span, span, 5 * span, 1.0]
        # A late disturbance could explain any misfit.
        high += [10 / period, span, 0.15 * span, span, 0.0, 0.0] * (count - 1)
        return np.arcsinh(low / self.scales), np.arcsinh(high / self.scales)

    @property
    def point(self) -> Array:
        """The values in the search's coordinates."""
        return np.clip(np.arcsinh(self.values / self.scales), *self.bounds)

    def at(self, point: Array) -> "Trial":
        """With the values at these coordinates."""
        return Trial(self.record, self.scales * np.sinh(point), self.moving, self.earlier_move, self.may_oscillate)

    def free(self) -> list[int]:
        """The places that a search may change. A leak, a t3 or a slow mode of zero is no part of the model."""
        places = [VELOCITY, MEMORY, *[ARRIVAL] * self.earlier_move]
        for first in range(0, len(self.values) - LEAK, PER_INPUT):
            places += [first + INERTIA, first + DEAD_TIME]
            places += [first + place for place in (LEAK, T3, SLOW_LAG, SLOW_SHARE) if self.values[first + place]]
        return places

    def slopes(self, of: Callable[["Trial"], Array], places: Sequence[int]) -> Array:
        """The derivatives of something by the search's coordinates, one column for each place."""
        point = self.point
        here, nudges = of(self.at(point)), _NUDGE * np.eye(len(point))[list(places)]
        return np.array([of(self.at(point + nudge)) - here for nudge in nudges]).T / _NUDGE

    def jacobian(self, point: Array, errors: Array, places: Sequence[int]) -> Array:
        """`slopes` of the errors, from those at a point, all in one batch."""
        nudged = self.errors_of(self.scales * np.sinh(point + _NUDGE * np.eye(len(point))[list(places)]))
        nudged -= errors
        nudged /= _NUDGE
        return nudged.T

    @cached_property
    def covariance(self) -> Array:
        """Of the search's coordinates at `free()`; vast where the record cannot tell."""
        jacobian = self.jacobian(self.point, self.at(self.point).errors, self.free())
        information = jacobian.T @ jacobian * len(self.record.time) / (self.errors @ self.errors)
        return np.asarray(np.linalg.inv(information + 1e-10 * np.diag(np.diag(information) + 1e4)), dtype=np.float64)


def _damped(dynamics: Dynamics) -> Dynamics:
    return dynamics._replace(inertia=likelihood.damped(dynamics.leak, dynamics.inertia))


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
    size, tolerance = float(np.linalg.norm(start.errors)), 0.02 / len(start.record.time)

    @lru_cache(maxsize=1)  # The optimiser asks for the slopes where it has just asked for the errors.
    def errors_at(*coordinates: float) -> Array:
        point[places] = coordinates
        return np.asarray(start.errors_of(start.scales * np.sinh(point)[None])[0])

    found = least_squares(
        lambda coordinates: errors_at(*coordinates) / size,
        point[places],
        lambda coordinates: start.jacobian(point, errors_at(*coordinates), places) / size,
        tuple(edge[places] for edge in start.bounds),
        ftol=tolerance,
        xtol=1e-6,
        gtol=1e-13,
        max_nfev=steps,
    )
    point[places] = found.x
    return start.at(point)
