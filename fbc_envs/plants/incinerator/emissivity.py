"""Leckner's (1972) total emissivity of water vapour and carbon dioxide, in Modest's form.

Pressures are in bar and the gas is at 1 bar. The correlation holds from 400 to 2500 K.
"""

from math import exp, log, log10, sqrt

from fbc_envs.runtime.compiling import kernel

_LN10 = log(10.0)


@kernel
def _broadening(a: float, b: float, c: float, pressure: float, distance: float) -> float:
    """Ratio of the emissivity at the effective `pressure` to that of the dilute gas.

    `distance` is log10 of the optical depth at which the ratio peaks over the actual depth.
    """
    peak = (a - 1.0) * (1.0 - pressure) / (a + b - 1.0 + pressure)
    return 1.0 - peak * exp(-c * distance * distance)


@kernel
def _water(t: float, log_t: float, pressure: float, depth: float) -> float:
    dilute = exp(
        (-2.2118 + t * (-1.1987 + t * 0.035596))
        + depth * (0.85667 + t * (0.93048 - t * 0.14391))
        + depth * depth * (-0.10838 + t * (-0.17156 + t * 0.045915))
    )
    a = 2.144 if t < 0.75 else 1.888 - 2.053 * log_t
    b = 1.10 * exp(-1.4 * _LN10 * log_t)
    peak_depth = log10(13.2) + 2.0 * log_t
    return dilute * _broadening(a, b, 0.5, 1.0 + 2.56 * pressure / sqrt(t), peak_depth - depth)


@kernel
def _carbon_dioxide(t: float, log_t: float, pressure: float, depth: float) -> float:
    dilute = exp(
        (-3.9893 + t * (2.7669 + t * (-2.1081 + t * 0.39163)))
        + depth * (1.2710 + t * (-1.1090 + t * (1.0195 - t * 0.21897)))
        + depth * depth * (-0.23678 + t * (0.19731 + t * (-0.19544 + t * 0.044644)))
    )
    a = 1.0 + 0.1 * exp(-1.45 * _LN10 * log_t)
    peak_depth = log10(0.054) - 2.0 * log_t if t < 0.7 else log10(0.225) + 2.0 * log_t
    return dilute * _broadening(a, 0.23, 1.47, 1.0 + 0.28 * pressure, peak_depth - depth)


@kernel
def _overlap(water: float, carbon_dioxide: float, centimetres: float) -> float:
    """What the two gases' shared bands would otherwise count twice."""
    depth = (water + carbon_dioxide) * centimetres
    if depth <= 1.0:
        return 0.0
    share = water / (water + carbon_dioxide)
    weight = share / (10.7 + 101.0 * share) - 0.0089 * exp(10.4 * log(share))
    return weight * exp(2.76 * log(log(depth) / _LN10))


@kernel
def emissivity(temperature: float, water: float, carbon_dioxide: float, length: float) -> float:
    """Emissivity of a gas at `temperature` (K) over a beam of `length` (m) (Falconi, eq. 5).

    `water` and `carbon_dioxide` are partial pressures. Outside the correlation's range the
    temperature is held at the nearer end.
    """
    t = min(max(temperature, 400.0), 2500.0) / 1000.0
    log_t = log(t) / _LN10
    centimetres = 100.0 * length
    total = 0.0
    if water > 0.0:
        total += _water(t, log_t, water, log(water * centimetres) / _LN10)
    if carbon_dioxide > 0.0:
        depth = log(carbon_dioxide * centimetres) / _LN10
        total += _carbon_dioxide(t, log_t, carbon_dioxide, depth)
    if water > 0.0 and carbon_dioxide > 0.0:
        total -= _overlap(water, carbon_dioxide, centimetres)
    return total
