"""Decides from a running loop's own record whether the boiler has changed, and into what.

In closed loop the fuel answers the disturbances, so a plain fit would find the controller's inverse. Both signals
therefore pass first through the filter that turns drifting heat and sensor noise into white noise, which no earlier
fuel can have answered. There is no probe: a loop that rings moves enough by itself, and a quiet one is left alone.
"""

import dataclasses
import functools
import math

import numpy as np
from scipy.signal import lfilter

from baselines.loop.identification import Experiment, Prior, Times, delay_scan, estimate, refine
from fbc_envs.plants.boiler import BoilerParameters, transition
from fbc_envs.runtime.records import Array

# All assumed.
DRIFT_RATIO = 15.0  # how far the heat wanders within the slow lag, in standard deviations of the sensor's noise
# The relative change to be expected. A fuel leaves the bed's mass, and so its lags, nearly alone.
SPREAD = {"gain": 0.3, "t1": 0.05, "t2": 0.05, "t3": 0.5, "dead_time": 0.5}
LEAST_FIT = 30.0  # %, of the filtered temperature
EVIDENCE = 25.0  # by how many noise variances the new model must lower the squared residual
GAIN_DOUBT = 0.06  # the gain's largest relative standard error
LARGEST_CHANGE = 4.0  # factor on the gain
_MOST_DELAYS = 40
_T3_FACTORS = (0.7, 1.0, 1.4, 2.0)


@functools.lru_cache(maxsize=256)
def whitening_filter(boiler: BoilerParameters, period: float) -> tuple[Array, Array]:
    """The filter from temperature to innovation, for a random walk in the heat and white noise on the sensor."""
    release_kept, rise_kept, coupling = transition(boiler.t1, boiler.t2, boiler.t3, period)
    poles = np.poly([release_kept, rise_kept, 1.0])
    first = 1 - rise_kept - coupling
    zeros = np.array([0.0, first, coupling * (1 - release_kept) - first * release_kept, 0.0])
    walk = DRIFT_RATIO**2 * period / boiler.t1
    roots = np.roots(np.convolve(poles, poles[::-1]) + walk * np.convolve(zeros, zeros[::-1]))
    return poles.astype(np.float64), np.poly(roots[np.argsort(np.abs(roots))[:3]]).real.astype(np.float64)


def changed_model(
    believed: BoilerParameters, fuel: Array, temperature: Array, period: float, samples: int
) -> BoilerParameters | None:
    """The boiler that the last `samples` show; None if that is still `believed`, or is in doubt, or makes no sense.

    `fuel[k]` was held from the moment of `temperature[k]` to the next. Earlier samples only settle the filter.
    """

    def filtered(boiler: BoilerParameters) -> Experiment:
        numerator, denominator = whitening_filter(boiler, period)
        held, output = (lfilter(numerator, denominator, each - each[0]) for each in (fuel, temperature))
        return Experiment(period * np.arange(len(held), dtype=float), held, output[-samples:])

    experiment = filtered(believed)
    if np.ptp(experiment.input) == 0 or _is_white(experiment.output):
        return None
    times = Times(believed.t1, believed.t2, believed.t3, believed.dead_time)
    before = estimate(experiment, times)
    cost_before = before.cost + (before.gain - believed.gain) ** 2 * float(before.forced @ before.forced)
    starts, costs = _scanned(experiment, times)
    prior = Prior(believed.gain, times, SPREAD, noise=math.sqrt(costs.min() / samples))
    _, *start = starts[np.argmin(costs + np.square(prior.pulls(starts, period)).sum(axis=1))].tolist()
    after = refine(experiment, Times(*start), prior, tolerance=1e-3)
    if after.fit_percent < LEAST_FIT or (cost_before - after.cost) * samples < EVIDENCE * after.cost:
        return None
    # The drifting heat passes through the new inverse response too, so the filter needs that as well.
    experiment = filtered(dataclasses.replace(believed, t3=after.times.t3))
    after = refine(experiment, after.times, prior, tolerance=1e-3)
    if not 1 / LARGEST_CHANGE < after.gain / believed.gain < LARGEST_CHANGE:
        return None
    if after.standard_errors(known=("t1", "t2"))["gain"] > GAIN_DOUBT * abs(after.gain):
        return None
    return dataclasses.replace(believed, gain=after.gain, **after.times._asdict())


def _is_white(signal: Array) -> bool:
    """Whether there is little but noise to fit. White noise has half the variance of its own differences."""
    return bool(signal.var() <= 0.7 * np.diff(signal).var())


def _scanned(experiment: Experiment, times: Times) -> tuple[Array, Array]:
    """Starts for the search, as rows of (gain, *times), and their costs.

    The fuel jitters with the sensor's noise, so the cost dips narrowly at the dead time.
    """
    period = experiment.period
    longest = round(min(3 * times.dead_time + 3 * period, experiment.span / 4) / period)
    lags = np.arange(0, longest + 1, max(math.ceil(longest / _MOST_DELAYS), 1))
    models, costs = np.empty((len(_T3_FACTORS), len(lags), 5)), np.empty((len(_T3_FACTORS), len(lags)))
    for place, factor in enumerate(_T3_FACTORS):
        tried = times._replace(t3=factor * times.t3)
        models[place, :, 1:], models[place, :, -1] = tried, period * lags
        models[place, :, 0], costs[place] = delay_scan(experiment, tried, lags)
    return models.reshape(-1, 5), costs.ravel()
