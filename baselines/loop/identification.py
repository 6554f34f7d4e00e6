"""Fits the boiler's transfer function to a record of input and output, by least squares on the simulation error.

The output is linear in the gain and the offset. So those are solved for at each trial of the four times t1, t2, t3 and
dead time, and the optimiser searches only these (variable projection). This is the self-tuning PID's identification.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from scipy.optimize import leastsq

from fbc_envs.plants.boiler import relax, transition
from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.records import Array

_NUDGE = 1e-6
_MOST_EVALUATIONS = 60
_SMOOTHING = 9  # bins of the residual's periodogram that are averaged


class Times(NamedTuple):
    """The four times of the transfer function, in seconds."""

    t1: float
    t2: float
    t3: float
    dead_time: float


@dataclass(frozen=True)
class Experiment:
    """A record. `time` rises, evenly or not; each `input` is held until the next time, and was zero before the first.

    The plant starts settled. `output` may be shorter than `time`: it then belongs to the last samples, and the earlier
    input only brings the model to its state.
    """

    time: Array
    input: Array
    output: Array

    @property
    def record(self) -> tuple[Array, Array, Array]:
        return self.time, self.input, self.output

    @cached_property
    def span(self) -> float:
        return float(self.time[-1] - self.time[0])

    @cached_property
    def period(self) -> float:
        return float(np.median(np.diff(self.time)))


@kernel
def _respond(time: Array, held: Array, t1: float, t2: float, t3: float, dead_time: float, rise_at: Array) -> None:
    """The response of unit gain, from rest. Each stretch ends at a sample or where a change of input arrives."""
    release = rise = heat = 0.0
    now, arriving, unscored = time[0], 0, len(time) - len(rise_at)
    # Even sampling gives stretches of two lengths in turn, so the coefficients of the last two are kept.
    seconds = other_seconds = -1.0
    coefficients = other_coefficients = (1.0, 1.0, 0.0)
    for i in range(len(time)):
        while now < time[i]:
            while arriving < len(time) and (held[arriving] == heat or time[arriving] + dead_time <= now):
                heat = held[arriving]
                arriving += 1
            until = min(time[i], time[arriving] + dead_time) if arriving < len(time) else time[i]
            if until - now != seconds:
                seconds, other_seconds = other_seconds, seconds
                coefficients, other_coefficients = other_coefficients, coefficients
            if until - now != seconds:
                seconds = until - now
                coefficients = transition(t1, t2, t3, seconds)
            release, rise = relax(coefficients, release, rise, heat)
            now = until
        if i >= unscored:
            rise_at[i - unscored] = rise


@kernel
def _remove(vector: Array, unit: Array) -> float:
    """Take from `vector` its part along `unit`, and give the size of that part."""
    along = 0.0
    for i in range(len(vector)):
        along += vector[i] * unit[i]
    for i in range(len(vector)):
        vector[i] -= along * unit[i]
    return along


@kernel
def _length(vector: Array) -> float:
    squares = 0.0
    for value in vector:
        squares += value * value
    return math.sqrt(squares)


@compiled
def _project(
    time: Array, held: Array, output: Array, t1: float, t2: float, t3: float, dead_time: float
) -> tuple[float, float, Array, Array]:
    """The best gain and offset for these times, the residual, and the part of the response that only the gain fits."""
    # Made orthogonal in this order.
    rows, offset_row, forced_row, output_row = np.zeros((3, len(output))), 0, 1, 2
    _respond(time, held, t1, t2, t3, dead_time, rows[forced_row])
    for i in range(len(output)):
        rows[offset_row, i], rows[output_row, i] = 1.0, output[i]
    parts = np.zeros((len(rows), len(rows)))
    for j in range(len(rows)):
        whole = _length(rows[j])
        for k in range(j):
            parts[k, j] = _remove(rows[j], rows[k]) if parts[k, k] > 0 else 0.0
        left = _length(rows[j])
        if j < output_row and left > 1e-7 * whole:
            parts[j, j] = left
            for i in range(len(output)):
                rows[j, i] /= left
    reach, level = parts[forced_row, forced_row], parts[offset_row, offset_row]
    gain = parts[forced_row, output_row] / reach if reach > 0 else 0.0
    offset = (parts[offset_row, output_row] - gain * parts[offset_row, forced_row]) / level if level > 0 else output[0]
    for i in range(len(output)):
        rows[forced_row, i] *= reach
    return gain, offset, rows[output_row].copy(), rows[forced_row].copy()


@dataclass(frozen=True)
class Estimate:
    """The best gain and offset for given times. The model's output settles at `offset` + `gain` × input."""

    experiment: Experiment
    times: Times
    gain: float
    offset: float
    residual: Array
    """Measured minus modelled output."""
    forced: Array
    """The part of the response of unit gain that an offset cannot imitate."""

    @cached_property
    def cost(self) -> float:
        """The sum of squared residuals."""
        return float(self.residual @ self.residual)

    @property
    def fit_percent(self) -> float:
        """100 (1 - |residual| / |output - its mean|)."""
        output = self.experiment.output
        return 100 * (1 - math.sqrt(self.cost / (len(output) * float(output.var()))))

    def standard_errors(self, known: Collection[str] = ()) -> dict[str, float]:
        """Of the gain and each time, allowing for a correlated residual; infinite where the record cannot tell.

        Times that are `known` add no doubt, and neither does a `t3` of zero, which is no part of the model.
        """
        names = [name for name in Times._fields if name not in known and (name != "t3" or self.times.t3 > 0)]
        slopes = [self.forced]
        for name in names:
            nudge = _NUDGE * max(getattr(self.times, name), self.experiment.period)
            moved = estimate(self.experiment, self.times._replace(**{name: getattr(self.times, name) + nudge}))
            slopes.append((self.residual - moved.residual - (moved.gain - self.gain) * self.forced) / nudge)
        jacobian = np.array(slopes)
        sizes = np.linalg.norm(jacobian, axis=1)
        jacobian /= np.where(sizes > 0, sizes, 1.0)[:, None]
        # Each estimate is a weighted sum of the noise, so its variance is the noise's spectrum under those weights.
        weights = np.linalg.solve(jacobian @ jacobian.T + 1e-12 * np.eye(len(sizes)), jacobian)
        count = len(self.residual)
        spectrum = uniform_filter1d(np.abs(np.fft.rfft(self.residual)) ** 2 / count, _SMOOTHING, mode="mirror")
        variances = [2 / count * float(np.abs(np.fft.rfft(row)) ** 2 @ np.abs(spectrum)) for row in weights]
        return {
            name: math.sqrt(variance) / size if size > 0 else math.inf
            for name, variance, size in zip(["gain", *names], variances, sizes.tolist(), strict=True)
        }


@dataclass(frozen=True)
class Prior:
    """A model that is believed already. `spread` is the relative change to be expected in the gain and each time."""

    gain: float
    times: Times
    spread: Mapping[str, float]
    noise: float
    """The residual's standard deviation, against which the belief is weighed."""

    @cached_property
    def table(self) -> Array:
        """The believed (gain, *times), and the weight of each."""
        spreads = np.array([self.spread[name] for name in ("gain", *Times._fields)])
        return np.array([[self.gain, *self.times], self.noise / spreads])

    def pulls(self, models: Array, period: float) -> Array:
        """Further residuals that draw each row of `models`, which is (gain, *times), toward the belief."""
        pulls = models.copy()
        _pull(self.table, float(period), pulls, 0)
        return pulls


@compiled
def _pull(prior: Array, period: float, rows: Array, first: int) -> None:
    """Replace the (gain, *times) that each row holds from column `first` on by their pulls."""
    for i in range(len(rows)):
        for j in range(prior.shape[1]):
            padding = period if j else 0.0
            ratio = abs((rows[i, first + j] + padding) / (padding + prior[0, j]))
            rows[i, first + j] = prior[1, j] * math.log(max(ratio, 1e-9))


@compiled
def _residuals(time: Array, held: Array, output: Array, prior: Array, period: float, times: Array) -> Array:
    """For each row of `times`, the residual of `_project` and then the prior's pulls."""
    scored = len(output)
    rows = np.empty((len(times), scored + prior.shape[1]))
    for i in range(len(times)):
        gain, _, residual, _ = _project(time, held, output, times[i, 0], times[i, 1], times[i, 2], times[i, 3])
        for j in range(scored):
            rows[i, j] = residual[j]
        for j in range(prior.shape[1]):
            rows[i, scored + j] = times[i, j - 1] if j else gain
    _pull(prior, period, rows, scored)
    return rows


def estimate(experiment: Experiment, times: Times) -> Estimate:
    """Fit only what is linear: the gain and the offset."""
    return Estimate(experiment, times, *_project(*experiment.record, *map(float, times)))


def delay_scan(experiment: Experiment, times: Times, lags: NDArray[np.intp]) -> tuple[Array, Array]:
    """The gain and the cost of `estimate` for dead times of `lags` samples each, in an even record that starts at rest.

    Such a dead time only shifts the response, so one simulation serves them all.
    """
    return _delay_scan(*experiment.record, times.t1, times.t2, times.t3, lags, int(lags.max()))


@compiled
def _delay_scan(
    time: Array, held: Array, output: Array, t1: float, t2: float, t3: float, lags: NDArray[np.intp], longest: int
) -> tuple[Array, Array]:
    scored, gains, costs = len(output), np.empty(len(lags)), np.empty(len(lags))
    response, mean, squares = np.zeros(len(time) + longest), 0.0, 0.0
    _respond(time, held, t1, t2, t3, 0.0, response[longest:])
    for value in output:
        mean += value / scored
    for value in output:
        squares += (value - mean) ** 2
    for k in range(len(lags)):
        forced, level, along, reach = response[len(response) - scored - lags[k] :], 0.0, 0.0, 0.0
        for i in range(scored):
            level += forced[i]
        level /= scored
        for i in range(scored):
            along += (forced[i] - level) * (output[i] - mean)
            reach += (forced[i] - level) ** 2
        gains[k] = along / reach if reach > 0 else 0.0
        costs[k] = max(squares - gains[k] * along, 0.0)
    return gains, costs


def refine(experiment: Experiment, start: Times, prior: Prior, tolerance: float = 1e-6) -> Estimate:
    """The nearest least-squares fit from `start`, with t1 ≥ t2. A `t3` that starts at zero stays there."""
    period, span = experiment.period, experiment.span
    free = np.array([True, True, start.t3 > 0, True])
    low = np.array([period / 20, period / 20, 0.0, 0.0])
    high = np.array([20 * span, 20 * span, span, 0.9 * span])
    # The search runs over log(1 + time / period): relative for long times, yet able to reach zero.
    high, first = (np.log1p(each / period)[free] for each in (high, np.clip(start, low, high)))
    size = math.sqrt(len(experiment.output)) * float(experiment.output.std())
    nudges = _NUDGE * np.eye(len(first) + 1)[:, 1:]

    def times_at(points: Array) -> Array:
        times = np.zeros((len(points), len(free)))
        times[:, free] = period * np.expm1(np.minimum(np.abs(points), high + 1))
        return times

    def residuals(points: Array) -> Array:
        return _residuals(*experiment.record, prior.table, period, times_at(points)) / size

    def jacobian(point: Array) -> Array:
        rows = residuals(point + nudges)
        return ((rows[1:] - rows[0]) / _NUDGE).T

    problem, stop = (lambda point: residuals(point[None])[0], first), {"ftol": tolerance, "xtol": tolerance}
    # The prior holds the times near the belief, so MINPACK, which knows no bounds and is fast, will do.
    found, *_ = leastsq(*problem, Dfun=jacobian, full_output=True, maxfev=_MOST_EVALUATIONS, factor=0.1, **stop)
    t1, t2, t3, dead_time = times_at(found[None])[0].tolist()
    return estimate(experiment, Times(max(t1, t2), min(t1, t2), t3, dead_time))
