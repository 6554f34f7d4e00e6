"""Finds the model of a record without a first guess, and the other models that the record cannot tell from it."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fbc_logs.fitting.dynamics import Model, Moves
from fbc_logs.fitting.prediction_error import (
    ARRIVAL,
    DEAD_TIME,
    INERTIA,
    LEAK,
    MEMORY,
    PER_INPUT,
    T3,
    VELOCITY,
    Trial,
    refine,
)
from fbc_logs.fitting.record import Record

SURVEY_ROWS, MOST_ROWS = 1500, 12_000
# In deviance: what a term must gain to be kept, and what a model may lose and still count as possible.
_PRICE, POSSIBLE = 10.0, 16.0
_RINGING = 0.7  # the damping under which a step overshoots by 5 %


@dataclass(frozen=True)
class Identified:
    best: Trial
    """The plainest model that the record supports."""
    others: tuple[Trial, ...]
    """The other maxima of the likelihood that the search met, and the models with more terms."""

    @cached_property
    def caution(self) -> float:
        """A factor on every variance, for innovations that are not independent as they should be."""
        innovations = self.best.innovations
        blocks = (innovations[: len(innovations) // size * size].reshape(-1, size).sum(axis=1) for size in (4, 12))
        return max(1.0, *(float(sums @ sums) / len(innovations) / self.best.noise**2 for sums in blocks))

    @cached_property
    def possible(self) -> list[Model]:
        """The edges of what the record allows: each time as long and as short as it can be, and each rate likewise."""
        limit, models = POSSIBLE * self.caution, []
        centre = replace(self.best.changed({INERTIA: self.best.paths[0].inertia}), may_oscillate=True)
        edges = (
            each
            for place in (LEAK, INERTIA, DEAD_TIME)
            for sign in (1, -1)
            for each in _walk(centre, place, sign, limit)
        )
        for trial in (self.best, *self.others, *edges):
            if (left := limit - max(trial.deviance - self.best.deviance, 0.0)) > 0:
                rate, dynamics = trial.model
                doubt = min(math.sqrt(left) * trial.rate_error, 1e3 * abs(self.best.model.rate))
                models += [Model(rate + doubt, dynamics), Model(rate - doubt, dynamics)]
        return models

    @cached_property
    def evidence(self) -> float:
        """The deviance that is lost if the input is taken to have no effect at all."""
        record = self.best.record
        deaf = replace(record, inputs=(Moves(np.empty(0), np.empty(0)), *record.inputs[1:]))
        return (refine(with_disturbance(replace(self.best, record=deaf))).deviance - self.best.deviance) / self.caution


def identify(record: Record) -> Identified:
    """A long record is surveyed twice, averaged and where it is busiest, and then fitted as finely as it needs."""
    if len(record.time) <= 2 * SURVEY_ROWS:
        return _plainest(_maxima(record))
    surveys = record.averaged(len(record.time) // SURVEY_ROWS), record.busiest(SURVEY_ROWS)
    found = [_maxima(survey)[0] for survey in surveys if len(survey.inputs[0].time) and survey.resolution]
    found = found or [_maxima(record.busiest(MOST_ROWS))[0]]
    found = [_with_inverse_response(each) for each in found]
    own = _least(with_disturbance(replace(each, record=record.busiest(8 * MOST_ROWS))) for each in found).paths[0]
    fastest = own.dead_time + own.lags[1] + min(own.lags[0], record.span) / 20
    block = min(int(fastest / 10 / record.period), math.ceil(len(record.time) / MOST_ROWS))
    part = record.averaged(block).busiest(MOST_ROWS)
    starts = (with_disturbance(replace(each, record=part, moving=each.moving or not part.whole)) for each in found)
    return _plainest(sorted(map(refine, starts), key=_deviance))


def _deviance(trial: Trial) -> float:
    return trial.deviance


def _least(trials: Iterable[Trial]) -> Trial:
    return min(trials, key=_deviance)


def _may_be_moving(record: Record) -> bool:
    """After a single step in the first row, a fitted start could imitate any rate."""
    return bool((record.inputs[0].time > record.time[0]).any()) or not record.whole


def _maxima(record: Record) -> list[Trial]:
    """Local maxima of the likelihood, the best first; from a calm disturbance, and from a lively one."""
    period, span, found = record.period, record.span, []
    path = [10 / span, period, 0.0, 0.0]
    for velocity, memory in ((30 * period / span, span / period), (0.3, 5.0)):
        start = Trial(record, np.array([velocity, memory, 1.0, *path * len(record.inputs)]), _may_be_moving(record))
        for disturbance in range(1, len(record.inputs)):
            start = _promising(_promising(start, 0)[0], disturbance)[0]
        found += [refine(with_disturbance(each)) for each in _promising(start, 0)]
    found.sort(key=_deviance)
    # The disturbance that the best of them leaves may show a dead time that the first two hid.
    again = (refine(each) for each in _promising(found[0], 0))
    return sorted([*found, *again], key=_deviance)


def _promising(start: Trial, input: int, inverse: float = 0.0) -> list[Trial]:
    """The best two of a grid for one input. The dead time has many maxima, so that axis is the fine one.

    `inverse` is t3 as a share of the lag.
    """
    period, span, first = start.record.period, start.record.span, input * PER_INPUT

    def shaped(lag: float, share: float, delay: float) -> Trial:
        times = {LEAK: 1 / lag, INERTIA: share * lag, DEAD_TIME: delay, T3: inverse * lag}
        return start.changed({first + place: value for place, value in times.items()})

    lags = np.geomspace(2 * period, span, 6).tolist()
    delays = [0.2 * period, *np.geomspace(period, span / (7 if input else 2.5), 27).tolist()]
    by_delay = [_least(shaped(lag, 0.1 if lag < span else 0.01, delay) for lag in lags) for delay in delays]
    best = _least(by_delay)
    far = [each for place, each in enumerate(by_delay) if abs(place - by_delay.index(best)) > 3]
    return [best, _least(far)]


def with_disturbance(trial: Trial) -> Trial:
    rows = trial.record.span / trial.record.period
    sizes = np.geomspace(1 / rows, 10, 7).tolist()
    return _least(trial.changed({VELOCITY: size, MEMORY: memory}) for size in sizes for memory in (1.0, 20.0, rows))


def _plainest(maxima: list[Trial]) -> Identified:
    """Add and drop terms, keeping each only where it gains its price."""
    best, met = maxima[0], list(maxima)
    record, price = best.record, _PRICE * Identified(best, ()).caution

    def gains(rich: Trial, plain: Trial, terms: float = 1.0) -> bool:
        return plain.deviance - rich.deviance > terms * price

    if gains(inverse := _with_inverse_response(best), best):
        best = inverse
    if best.moving:
        # A move from before the log could take the place of a logged one, so it is only tried near the best model.
        arrivals = (replace(best, earlier_move=True).changed({ARRIVAL: share}) for share in np.linspace(0.1, 1, 10))
        if gains(earlier := refine(with_disturbance(_least(arrivals))), best, terms=2):
            best = earlier
        if record.whole and not gains(best, rested := refine(replace(best, moving=False)), terms=1.4):
            best = rested
    if t3 := best.values[T3]:
        plain = refine(best.changed({T3: 0.0, DEAD_TIME: best.values[DEAD_TIME] + max(t3, 0.0)}))
        met += [best, plain]
        best = best if t3 > 0 and gains(best, plain) else plain
    # A lead is no part of the reported model, but the settings must bear one that the record shows.
    lead = refine(best.changed({T3: -best.paths[0].lags[1], INERTIA: 2 * best.values[INERTIA]}), steps=15)
    met += [best, *[lead] * gains(lead, best)]
    if best.paths[0].oscillates:
        damped = refine(replace(best.changed({INERTIA: 0.24 / best.values[LEAK]}), may_oscillate=False))
        met.append(damped)
        if best.paths[0].damping < _RINGING and gains(best, damped):
            return Identified(best, tuple(met))
        best = damped
    best = replace(best, may_oscillate=False)
    t1, t2 = best.paths[0].lags
    if t1 > record.span / 2:
        met.append(integrating := refine(best.changed({LEAK: 0.0, INERTIA: t2})))
        best = best if t1 < 50 * record.span and gains(best, integrating) else integrating
    return Identified(best, tuple(met))


def _with_inverse_response(plain: Trial) -> Trial:
    """Without t3, a weak inverse response passes for dead time, and a strong one for a gain of the other sign."""
    record = plain.record
    delay = max(plain.values[DEAD_TIME], record.period)
    starts = [plain.changed({T3: share * delay, DEAD_TIME: (1 - 1.2 * share) * delay}) for share in (0.25, 0.7)]
    if len(record.time) <= 2 * SURVEY_ROWS:
        calm = plain.changed({VELOCITY: 30 * record.period / record.span, MEMORY: record.span / record.period})
        starts.append(with_disturbance(_promising(calm, 0, inverse=0.3)[0]))
    return _least([plain, *(each for each in map(refine, starts) if each.values[T3] > 0)])


def _walk(centre: Trial, place: int, sign: int, limit: float) -> Iterator[Trial]:
    """Along the profile likelihood of one value, until it has lost about `limit` or meets its bound."""
    free = centre.free()
    error = math.sqrt(abs(centre.covariance.diagonal()[free.index(place)])) if place in free else 0.1
    last, step = centre, sign * min(0.85 * math.sqrt(limit) * error, 0.5)
    for _ in range(6):
        point = last.point
        point[place] = np.clip(point[place] + step, *(edge[place] for edge in centre.bounds))
        if abs(point[place] - last.point[place]) < 1e-3:
            return
        trial = refine(last.at(point), fixed=[place], steps=8)
        if (lost := trial.deviance - centre.deviance) > limit:
            step /= 2
            continue
        yield trial
        if lost > limit / 2:
            return
        last, step = trial, 1.5 * step
