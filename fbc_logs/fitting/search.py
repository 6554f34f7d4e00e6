"""Finds the model of a record without a first guess, and the other models that the record cannot tell from it."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from fbc_logs.fitting.dynamics import Model, Moves, of_lags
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
from fbc_logs.fitting.prediction_error import Changes, Trial, refine
from fbc_logs.fitting.record import Record

SURVEY_ROWS, MOST_ROWS = 1500, 12_000
# In deviance: what a term must gain to be kept, and what a model may lose and still count as possible.
_PRICE, POSSIBLE = 10.0, 16.0
_SLOW_MODE, _HINT = 1.3, 0.5  # in prices: what a slow mode must gain to be reported, and to widen the error bars
_RINGING = 0.7  # the damping under which a step overshoots by 5 %


@dataclass(frozen=True)
class Identified:
    best: Trial
    """The plainest model that the record supports."""
    others: tuple[Trial, ...]
    """The other maxima of the likelihood that the search met, and the models with more terms."""
    hinted: tuple[Trial, ...] = ()
    """The models with a slow mode or a lead for which the record speaks, though not enough to report them."""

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
    starts = (with_disturbance(replace(each, record=part, moving=_may_be_moving(part))) for each in found)
    return _plainest(sorted(map(refine, starts), key=_deviance))


def _deviance(trial: Trial) -> float:
    return trial.deviance


def _least(trials: Iterable[Trial]) -> Trial:
    return min(trials, key=_deviance)


def _may_be_moving(record: Record) -> bool:
    """After a single early step, a fitted start could imitate any rate."""
    return not record.moves_only_at_first


def _calm(record: Record) -> Changes:
    return {VELOCITY: 30 * record.period / record.span, MEMORY: record.span / record.period}


def _maxima(record: Record) -> list[Trial]:
    """Local maxima of the likelihood, the best first; from a calm disturbance, and from a lively one."""
    found, path = [], [10 / record.span, record.period, 0.0, 0.0, 0.0, 0.0]
    blank = Trial(record, np.array([0.0, 1.0, 1.0, *path * len(record.inputs)]), _may_be_moving(record))
    for start in map(blank.changed, (_calm(record), {VELOCITY: 0.3, MEMORY: 5.0})):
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

    def shaped(lag: float, share: float, delay: float) -> Changes:
        times = {LEAK: 1 / lag, INERTIA: share * lag, DEAD_TIME: delay, T3: inverse * lag}
        return {first + place: value for place, value in times.items()}

    lags = np.geomspace(2 * period, span, 6).tolist()
    delays = [0.2 * period, *np.geomspace(period, span / (7 if input else 2.5), 27).tolist()]
    by_delay = [start.best_of(shaped(lag, 0.1 if lag < span else 0.01, delay) for lag in lags) for delay in delays]
    best = _least(by_delay)
    far = [each for place, each in enumerate(by_delay) if abs(place - by_delay.index(best)) > 3]
    return [best, _least(far)]


def with_disturbance(trial: Trial) -> Trial:
    """With the best disturbance of a coarse grid."""
    rows = trial.record.span / trial.record.period
    sizes = np.geomspace(1 / rows, 10, 7).tolist()
    return trial.best_of({VELOCITY: size, MEMORY: memory} for size in sizes for memory in (1.0, 20.0, rows))


def _plainest(maxima: list[Trial]) -> Identified:
    """Add and drop terms, keeping each only where it gains its price."""
    best, met, hinted = maxima[0], list(maxima), []
    record, price = best.record, _PRICE * Identified(best, ()).caution

    def gains(rich: Trial, plain: Trial, terms: float = 1.0) -> bool:
        return plain.deviance - rich.deviance > terms * price

    def plainest_start(trial: Trial) -> Trial:
        if not trial.moving:
            return trial
        # A move from before the log could take the place of a logged one, so it is only tried near the best model.
        arriving = replace(trial, earlier_move=True).best_of({ARRIVAL: share} for share in np.linspace(0.1, 1, 10))
        if gains(earlier := refine(with_disturbance(arriving)), trial, terms=2):
            trial = earlier
        if record.whole and not gains(trial, rested := refine(replace(trial, moving=False)), terms=1.4):
            return rested
        return trial

    if gains(inverse := _with_inverse_response(best), best):
        best = inverse
    best = plainest_start(best)
    if t3 := best.values[T3]:
        plain = refine(best.changed({T3: 0.0, DEAD_TIME: best.values[DEAD_TIME] + max(t3, 0.0)}))
        met += [best, plain]
        best = best if t3 > 0 and gains(best, plain) else plain
    # A lead is no part of the reported model, but the settings must bear one that the record shows.
    lead = refine(best.changed({T3: -best.paths[0].lags[1], INERTIA: 2 * best.values[INERTIA]}), steps=15)
    met.append(best)
    if gains(lead, best):
        hinted.append(lead)
    if best.paths[0].oscillates:
        damped = refine(replace(best.changed({INERTIA: 0.24 / best.values[LEAK]}), may_oscillate=False))
        met.append(damped)
        best = best if best.paths[0].damping < _RINGING and gains(best, damped) else damped
    if not best.paths[0].oscillates:
        best = replace(best, may_oscillate=False)
        if (two := _with_slow_mode(best)) and gains(two, best, terms=_HINT):
            two = plainest_start(refine(replace(two, moving=_may_be_moving(record), earlier_move=False)))
            # A slow mode's start alone explains a plant that is still warming up, so the input must move the mode too.
            idle = _least([best, refine(two.changed({SLOW_SHARE: 0.0}))]) if two.moving else best
            if gains(two, idle, terms=_SLOW_MODE) and _has_two_modes(two):
                best, hinted = two, []
            elif gains(two, idle, terms=_HINT):
                hinted.append(two)
        t1, t2 = best.paths[0].lags
        if t1 > record.span / 2 and not best.values[SLOW_SHARE]:
            met.append(integrating := refine(best.changed({LEAK: 0.0, INERTIA: t2})))
            best = best if t1 < 50 * record.span and gains(best, integrating) else integrating
    if record.moves_only_at_first and (record.inputs[0].time > record.time[0]).any():
        # The plant has been taken to start at rest, which the rows before the step may yet refute.
        unsettled = replace(best, moving=True)
        if gains(moving := _least(map(refine, (unsettled, _promising(unsettled, 0)[0]))), best, terms=1.2):
            best = moving
    return Identified(best, (*met, *hinted), tuple(hinted))


def _with_slow_mode(plain: Trial) -> Trial | None:
    """One lag that is fitted to two modes lies anywhere between them, and the disturbance takes up the rest."""
    record, (lag, t2) = plain.record, plain.paths[0].lags
    lag = min(lag, record.span / 3)

    def split(fast: float, slow: float, gain_ratio: float) -> Changes:
        leak, inertia = of_lags(fast * lag, min(t2, fast * lag / 2))
        share = gain_ratio * fast / (slow + gain_ratio * fast)
        return {LEAK: leak, INERTIA: inertia, SLOW_LAG: min(slow * lag, 4 * record.span), SLOW_SHARE: share}

    grid = [split(*each) for each in product((0.15, 0.35, 0.6, 0.9), (1.3, 2.5, 5.0, 12.0), (0.3, 1.0, 3.0))]
    found = [refine(with_disturbance(each.best_of(grid))) for each in (plain, plain.changed(_calm(record)))]
    return min(filter(_has_two_modes, found), key=_deviance, default=None)


def _has_two_modes(trial: Trial) -> bool:
    dynamics = trial.paths[0]
    return 0 < dynamics.slow_share < 1 and dynamics.slow_lag > 1.5 * dynamics.lags[0]


def _with_inverse_response(plain: Trial) -> Trial:
    """Without t3, a weak inverse response passes for dead time, and a strong one for a gain of the other sign."""
    record = plain.record
    delay = max(plain.values[DEAD_TIME], record.period)
    starts = [plain.changed({T3: share * delay, DEAD_TIME: (1 - 1.2 * share) * delay}) for share in (0.25, 0.7)]
    if len(record.time) <= 2 * SURVEY_ROWS:
        starts.append(with_disturbance(_promising(plain.changed(_calm(record)), 0, inverse=0.3)[0]))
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
