"""Finds the model of a log without a first guess, and keeps only the terms that the log supports."""

import dataclasses
import math

import numpy as np

from baselines.loop.identification import Estimate, Experiment, Times, estimate, refine

_SURVEY_ROWS = 2000
_SIGNIFICANT = 3.0  # standard errors
DOUBTFUL_GAIN = 0.25  # relative standard error


def best_model(experiment: Experiment) -> Estimate:
    """The least-squares model. It has an initial state, and `t3`, only where each pays for its parameters."""
    settled, moving = (dataclasses.replace(experiment, at_rest=at_rest) for at_rest in (True, False))
    from_rest = _with_supported_t3(_without_t3(settled))
    if np.ptp(experiment.input) == 0:  # After a single step at the start, an initial state could imitate any gain.
        return from_rest
    from_anywhere = _with_supported_t3(_without_t3(moving))
    firm = _gain_doubt(from_anywhere) < DOUBTFUL_GAIN
    # An initial state can also soak up a slow disturbance, so it is judged on independent samples only.
    pays = _pays(from_anywhere, from_rest, parameters=3, count=_independent_samples(from_anywhere))
    return from_anywhere if firm and pays else from_rest


def _gain_doubt(model: Estimate) -> float:
    return model.standard_errors()["gain"] / abs(model.gain) if model.gain else math.inf


def _independent_samples(model: Estimate) -> float:
    """How many samples the residual is worth, were it a first-order autoregression; never under ten."""
    kept = max(float(model.residual[1:] @ model.residual[:-1]) / model.cost, 0.0) if model.cost else 0.0
    return max(len(model.residual) * (1 - kept) / (1 + kept), 10.0)


def _pays(richer: Estimate, plainer: Estimate, parameters: int, count: float) -> bool:
    """Schwarz's criterion, for `count` samples."""
    return richer.cost * count ** (parameters / count) < plainer.cost


def _without_t3(experiment: Experiment) -> Estimate:
    starts = [refine(part, start).times for part in _surveys(experiment) for start in _promising(part)]
    return refine(experiment, min(starts, key=lambda times: estimate(experiment, times).cost))


def _with_supported_t3(plain: Estimate) -> Estimate:
    # Without t3, an inverse response passes for dead time; so try handing it shares of that.
    experiment, times = plain.experiment, plain.times
    delay = max(times.dead_time, experiment.period)
    guesses = [times._replace(t3=share * delay, dead_time=(1 - 1.2 * share) * delay) for share in (0.25, 0.7)]
    starts = [refine(part, guess).times for part in _surveys(experiment) for guess in guesses]
    inverse = refine(experiment, min(starts, key=lambda times: estimate(experiment, times).cost))
    if not _pays(inverse, plain, parameters=1, count=len(plain.residual)):
        return plain
    return inverse if inverse.times.t3 > _SIGNIFICANT * inverse.standard_errors().get("t3", math.inf) else plain


def _promising(experiment: Experiment) -> list[Times]:
    """The best few of a grid. The cost has many minima along the dead time, so that axis is the fine one."""
    period, span = experiment.period, experiment.span
    lags = np.geomspace(period, span, 9).tolist()
    delays = [0.0, *np.geomspace(period, span / 3, 40).tolist()]
    best = [
        min((estimate(experiment, Times(lag, lag / 4, 0.0, delay)) for delay in delays), key=lambda each: each.cost)
        for lag in lags
    ]
    return [each.times for each in sorted(best, key=lambda each: each.cost)[:3]]


def _surveys(experiment: Experiment) -> list[Experiment]:
    """Short stand-ins for a long record: all of it averaged (for slow plants), and its busiest stretch."""
    time, held, output = experiment.time, experiment.input, experiment.output
    if len(time) <= 2 * _SURVEY_ROWS:
        return [experiment]
    block = len(time) // _SURVEY_ROWS
    whole = len(time) // block * block
    averages = (signal[:whole].reshape(-1, block).mean(axis=1) for signal in (held, output))
    averaged = Experiment(time[:whole:block].copy(), *averages, at_rest=experiment.at_rest)  # type: ignore[misc]
    firsts = range(0, len(time) - _SURVEY_ROWS, _SURVEY_ROWS // 4)
    first = max(firsts, key=lambda row: float(held[row : row + _SURVEY_ROWS // 2].var()))
    rows = slice(first, first + _SURVEY_ROWS)
    return [averaged, Experiment(time[rows], held[rows] - held[first], output[rows], at_rest=False)]
