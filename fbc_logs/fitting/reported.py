"""The model that is shown and stored: which one it is, its figures and their errors, and its answer to the log."""

import math
from dataclasses import replace

import numpy as np

from fbc_envs.runtime.records import Array
from fbc_logs.fitting.dynamics import Model
from fbc_logs.fitting.likelihood import MEMORY, VELOCITY
from fbc_logs.fitting.prediction_error import Trial, refine
from fbc_logs.fitting.record import Record
from fbc_logs.fitting.search import POSSIBLE, Identified

_STAND_IN = 20.0  # an integrator's stand-in has a lag of this many times its other times


def fit_percent(residual: Array, output: Array) -> float:
    """100 (1 - |residual| / |output - its mean|)."""
    return 100 * (1 - float(residual.std() / output.std()))


def best_simulator(found: Identified) -> Trial:
    """The plain least-squares model, where no disturbance has bent it; otherwise the best predictor.

    Prediction weighs the first moments of a response. Where a plant has a further slow lag, that understates its gain.
    """
    best, record = found.best, found.best.record
    plain = refine(best.changed({VELOCITY: 0.0}), fixed=[VELOCITY, MEMORY]).changed({VELOCITY: 0.0})
    percent = fit_percent(plain.innovations, record.output)
    if plain.paths[0].shape != best.paths[0].shape or percent < 70:
        return best
    # The rate is judged as least squares found it, so it goes to the output's side.
    *terms, forced = plain.terms()
    rest = replace(best, record=replace(record, output=record.output - plain.model.rate * forced))
    possible = rest.deviance_of(terms) - best.deviance < POSSIBLE * found.caution
    # A disturbance can hardly keep step with three moves.
    own, other = (figures(each.model, record.period) for each in (plain, best))
    alike = 1 < own["gain"] / other["gain"] < 1.5 and abs(own["dead_time"] - other["dead_time"]) < 3 * record.period
    return plain if possible or (alike and percent > 85 and len(record.inputs[0].time) >= 3) else best


def figures(model: Model, period: float) -> dict[str, float]:
    """The five of a plant file, then those of the shape. For another shape than lags, the five are a stand-in."""
    rate, dynamics = model
    if dynamics.slow_share:
        fast, slow = model.mode_gains
        modes = {"fast_gain": fast, "fast_lag": dynamics.lags[0], "slow_gain": slow, "slow_lag": dynamics.slow_lag}
        return figures(model.lumped(), period) | modes
    t1, t2 = dynamics.lags
    times = {"t2": t2, "t3": dynamics.t3, "dead_time": dynamics.dead_time}
    if dynamics.shape == "integrating":
        t1 = _STAND_IN * (sum(times.values()) + period)
        return {"gain": rate * t1, "t1": t1, **times, "slope": rate}
    ringing = {"damping": dynamics.damping, "natural_period": 2 * math.pi * t1} if dynamics.oscillates else {}
    return {"gain": rate / dynamics.leak, "t1": t1, **times, **ringing}


def simulated(trial: Trial, record: Record) -> tuple[Array, float, float]:
    """The model's output over a whole record, its drift per second, and where it settles for an input of zero."""
    whole = replace(trial, record=record, moving=trial.moving or not trial.record.whole)
    count, terms = len(record.inputs), whole.terms()
    forced = trial.weights[-count:] @ np.array(terms[-count:])
    start = terms[:-count]

    def fitted(terms: list[Array]) -> tuple[Array, Array]:
        sizes = np.array([np.abs(term).max() or 1.0 for term in terms])
        columns = np.column_stack(terms) / sizes
        weights = np.linalg.lstsq(columns, record.output - forced, rcond=1e-7)[0]
        return weights / sizes, forced + columns @ weights

    (weights, modelled), drifting = fitted(start), fitted([*start, record.time - record.time.mean()])
    drift = 0.0
    if np.var(record.output - drifting[1]) < 0.7 * np.var(record.output - modelled):
        weights, modelled = drifting
        drift = float(weights[-1])
    if not (leak := whole.paths[0].leak):
        return modelled, drift, float(record.output.mean())
    long_after = record.time[0] + np.array([0.0, 1e3 * (record.span + 1 / leak)])
    settled = np.array(replace(whole, record=replace(record, time=long_after)).terms())[:-count, -1]
    return modelled, drift, float(weights[: len(start)] @ settled)
