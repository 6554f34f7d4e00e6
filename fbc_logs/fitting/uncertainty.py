"""The standard errors of a model's figures: from the noise, and from the other shapes that the log allows."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from fbc_envs.runtime.records import Array
from fbc_logs.fitting.dynamics import Model
from fbc_logs.fitting.likelihood import MEMORY, SLOW_LAG, SLOW_SHARE, VELOCITY
from fbc_logs.fitting.prediction_error import Trial, refine
from fbc_logs.fitting.reported import figures
from fbc_logs.fitting.search import Identified

_SMOOTHING = 9  # bins of the innovations' periodogram that are averaged
_HIDDEN_LAG = 8.0  # times t1: the slow mode that the error of the gain allows for
_SETTLED = 0.95  # of the way to the steady output; a log that gets no further never shows the gain itself
_ONE_SIDED = 1.64  # standard errors, for 95 %


def standard_errors(shown: Trial, found: Identified) -> dict[str, float]:
    """Of each figure of the model that is shown; infinite where the log cannot tell.

    The best predictor, and any richer model that the log hints at, always lie within two of them.
    """
    record = shown.record
    own, errors = figures(shown.model, record.period), _scatter(shown)
    rivals = [figures(each.model, record.period) for each in (found.best, *found.hinted)]
    for name, value in own.items():
        errors[name] = math.hypot(errors[name], max(abs(each.get(name, value) - value) for each in rivals) / 2)
    if shown.paths[0].shape == "lag" and _way_settled(shown) < _SETTLED:
        errors["gain"] = max(errors["gain"], (_most_gain(shown) - abs(own["gain"])) / 2)
    untold = {"gain", "t1"} if "slope" in own else set()
    longest = dict.fromkeys(("t2", "t3", "dead_time"), min(record.span, own["t1"] + own["dead_time"]))
    untold |= {name for name, most in {"t1": record.span, **longest}.items() if not errors[name] < most}
    return {name: math.inf if name in untold else error for name, error in errors.items() if name != "t3" or own["t3"]}


def _way_settled(trial: Trial) -> float:
    """The range of the model's output, over what it would be had the input stayed at each of its extremes."""
    dynamics, moves = trial.paths[0], trial.record.inputs[0]
    return float(np.ptp(dynamics.response(moves, trial.record.time)) * dynamics.leak / np.ptp([0.0, *moves.values]))


def _most_gain(shown: Trial) -> float:
    """The size of the gain with the largest slow mode that could hide in the disturbance."""
    t1, record = shown.paths[0].lags[0], shown.record
    lag = min(_HIDDEN_LAG * t1, max(record.span, 3 * t1), 4 * record.span)
    fixed = [SLOW_LAG] if shown.values[VELOCITY] else [SLOW_LAG, VELOCITY, MEMORY]
    hidden = refine(shown.changed({SLOW_LAG: lag, SLOW_SHARE: 1e-3}), fixed, steps=8)
    return abs(sum(hidden.model.mode_gains)) + _ONE_SIDED * _scatter(hidden, fixed=[SLOW_LAG])["gain"]


def _smoothed_power(signals: Array) -> Array:
    return np.abs(uniform_filter1d(np.abs(np.fft.rfft(signals)) ** 2, _SMOOTHING, mode="mirror"))


def _scatter(trial: Trial, fixed: Collection[int] = ()) -> dict[str, float]:
    """The standard deviation of each figure, were the model's shape the true one."""
    record, model = trial.record, trial.model
    own = figures(model, record.period)
    places = [place for place in trial.free() if place not in (VELOCITY, MEMORY, *fixed)]

    def values(other: Model) -> Array:
        there = figures(other, record.period)
        return np.array([there.get(name, value) for name, value in own.items()])

    # Each figure errs by a weighted sum of the innovations: through the times, and through the rate alone.
    jacobian = trial.slopes(lambda each: each.innovations, places)
    sizes = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-9 * trial.noise)
    jacobian /= sizes
    by_times = np.linalg.solve(jacobian.T @ jacobian + 1e-12 * np.eye(len(sizes)), jacobian.T) / sizes[:, None]
    *terms, forced = trial.terms()
    _, reach, _ = replace(trial, record=replace(record, output=forced)).regress(terms)
    by_rate = (values(model._replace(rate=2 * model.rate)) - values(model)) / model.rate
    weights = (
        np.outer(by_rate, reach / (reach @ reach)) - trial.slopes(lambda each: values(each.model), places) @ by_times
    )
    # So its variance is their spectrum under those weights, whether they are independent or not.
    fitted = np.linalg.qr(np.column_stack([jacobian, reach, np.ones(len(reach))]))[0]
    # The fit has taken its share out of each frequency, and most out of the low ones, which decide the gain.
    left = 1 - _smoothed_power(fitted.T).sum(axis=0) / len(reach)
    spectrum = _smoothed_power(trial.innovations) / np.maximum(left, 0.1)
    spreads = np.sqrt(2 * np.abs(np.fft.rfft(weights)) ** 2 @ spectrum) / len(reach)
    return dict(zip(own, spreads.tolist(), strict=True))
