"""PID settings that every model which the log allows can bear, and the forms in which controllers ask for them."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from baselines.loop.imc import chien
from baselines.loop.pid import sampled_gains
from fbc_envs.plants.boiler import BoilerParameters
from fbc_envs.tasks.boiler.plant_file import round_down
from fbc_logs.fitting.dynamics import Model

SENSITIVITY_LIMIT = 1.9
_LONGEST_LAG = 8.0  # times λ plus the delay; the integral acts at least this fast, and kp × gain aims no higher
_MOST_DETUNING = 3.0


class Pid(NamedTuple):
    """C(s) = kp (1 + 1 / (ti s) + td s / (1 + td s / 10)), run every `period` or faster."""

    kp: float
    ti: float
    td: float
    period: float

    def forms(self, input_span: float | None, output_span: float | None) -> dict[str, dict[str, float | None] | None]:
        """The same controller in each form. The series form cannot hold complex zeros, and is None for them."""
        kp, ti, td, _ = self

        def dials(kp: float, ti: float, td: float) -> dict[str, float | None]:
            band = None if input_span is None else input_span / abs(kp)
            percent = None if band is None or output_span is None else 100 * band / output_span
            in_minutes = {"ti_minutes": ti / 60, "td_minutes": td / 60, "repeats_per_minute": 60 / ti}
            return {
                "kp": kp,
                "ti": ti,
                "td": td,
                **in_minutes,
                "proportional_band": band,
                "proportional_band_percent": percent,
            }

        share = (1 + math.sqrt(max(1 - 4 * td / ti, 0.0))) / 2
        return {
            "standard": dials(kp, ti, td),
            "parallel": {"kp": kp, "ki": kp / ti, "kd": kp * td},
            "series": dials(kp * share, ti * share, td / share) if 4 * td <= ti * (1 + 1e-9) else None,
        }


class Advice(NamedTuple):
    """The settings, with the closed-loop time constant λ in seconds that gave them."""

    pid: Pid
    lambda_: float
    worst_sensitivity: float
    """Over all the possible models; infinite if one of them is unstable."""
    useful: bool
    """Whether the loop is still fast enough to be of use, once it has given way to all of them."""


def advise(model: Model, possible: Sequence[Model], least_period: float, blur: float, span: float = 0.0) -> Advice:
    """IMC-PID, with λ raised until no possible model has a peak sensitivity over the limit.

    `blur` is the time that the log's largest move needs to lift the output clear of its noise, and `span` the
    length of the log.
    """
    lumped = model.lumped()
    dynamics = lumped.dynamics
    (t1, t2), delay = dynamics.lags, dynamics.dead_time + dynamics.t3
    # Where a long lag dominates, the usual cap on kp × gain would leave the loop far slower than it need be.
    first = max(delay, t2 / 2, 2 * least_period, min((t1 + t2) / _LONGEST_LAG - delay, delay + t2 + blur))
    period = max(float(f"{least_period:.3g}"), round_down(first / 20))
    # A loop that is no slower than its plant is of use, however fast the best model alone would let it be.
    brisk = _MOST_DETUNING * (first + delay)
    useful = max(brisk, min(t1 + t2, span / 4))
    # A possible model with a much longer lag needs a weaker integral, which no λ gives. The last search is beyond use.
    searches = dict.fromkeys([*((weaker, most) for most in (brisk, useful) for weaker in (1, 2, 4)), (4, 33 * brisk)])
    # No setting suits both signs; the verdict deals with that.
    models = [model, *(each for each in possible if each.rate * model.rate > 0)]

    def candidates() -> Iterator[Advice]:
        for weaker, most in searches:
            lambda_ = first
            while lambda_ + delay <= most:
                kp, ti, td = _rule(lumped, lambda_)
                pid = Pid(kp, weaker * ti, td, period)
                worst = peak_sensitivity(pid, models)
                if worst <= SENSITIVITY_LIMIT:
                    worst = max(worst, peak_sensitivity(pid._replace(period=period / 10), models))
                yield Advice(pid, lambda_, worst, lambda_ + delay <= useful)
                lambda_ *= 1.08 if worst < 1.3 * SENSITIVITY_LIMIT else 1.3

    for advice in candidates():
        if advice.worst_sensitivity <= SENSITIVITY_LIMIT:
            break
    return advice if len(models) > len(possible) else advice._replace(worst_sensitivity=math.inf)


def _rule(model: Model, lambda_: float) -> tuple[float, float, float]:
    rate, dynamics = model
    response_time = lambda_ + dynamics.dead_time + dynamics.t3
    if dynamics.oscillates:  # The controller's zeros cancel the plant's poles.
        return 1 / (rate * response_time), 1 / dynamics.leak, dynamics.inertia
    # As in Skogestad's rule, a longer lag or an integrator is tuned as the longest lag with the same slope.
    t1, t2 = dynamics.lags
    t1 = min(t1, _LONGEST_LAG * response_time)
    kp, ti, td = chien(BoilerParameters(1.0, t1, max(t2, 1e-6), dynamics.t3, dynamics.dead_time), lambda_)
    return kp / (model.slope * t1), ti, td


def peak_sensitivity(pid: Pid, models: Sequence[Model]) -> float:
    """The largest |1 / (1 + loop gain)|, with the hold as half a period of delay; infinite for an unstable loop."""
    if any(pid.kp * each.rate <= 0 for each in models):
        return math.inf
    slowest = max(pid.ti, 1 / abs(pid.kp * models[0].rate))
    s = 1j * np.geomspace(1e-3 / slowest, math.pi / pid.period, 700)
    back = np.exp(-s * pid.period)
    proportional, integral, derivative_kept, derivative = sampled_gains(*pid)
    law = proportional + integral * (1 + back) / (1 - back) + derivative * (1 - back) / (1 - derivative_kept * back)
    distance = 1 + law * np.sqrt(back) * np.array([each.rate * each.dynamics.at(s) for each in models])
    # Nyquist: from a lag of 90° or 180° at the lowest frequency, the phase must come to rest at zero.
    turned = np.unwrap(np.angle(1j * distance))[:, -1] - math.pi / 2
    return float(1 / np.abs(distance).min()) if (np.abs(turned) < math.pi).all() else math.inf
