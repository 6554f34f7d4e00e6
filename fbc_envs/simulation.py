"""Open-loop step tests."""

import math
import warnings
from collections.abc import Mapping

import numpy as np

from fbc_envs.errors import InputError, InputWarning
from fbc_envs.plants.parameters import finite_number
from fbc_envs.registry import make_plant
from fbc_envs.runtime.records import Array

MAX_SAMPLES = 2_000_000
MAX_SECONDS = 1e7


class ModelRangeWarning(InputWarning):
    """A simulation left the range in which its model holds."""


def simulate(
    plant: str,
    *,
    inputs: Mapping[str, float] | None = None,
    step: Mapping[str, float] | None = None,
    parameters: Mapping[str, float] | None = None,
    seconds: float | None = None,
    period: float | None = None,
) -> dict[str, Array]:
    """A step test in physical units: from rest at `inputs`, with the `step` values from t = 0.

    Returns columns by name: `time`, the inputs, the outputs. Where the model stops making sense, the columns end and
    a `ModelRangeWarning` says why.
    """
    model = make_plant(plant, parameters)
    seconds = model.seconds if seconds is None else finite_number("seconds", seconds)
    period = model.period if period is None else finite_number("period", period)
    if period <= 0:
        raise InputError(f"period must be above 0 s, not {period:g}")
    if not 0 <= seconds <= MAX_SECONDS:
        raise InputError(f"seconds must be from 0 to {MAX_SECONDS:g}, not {seconds:g}")
    if seconds / period > MAX_SAMPLES:
        raise InputError(f"{seconds:g} s at a period of {period:g} s is more than the limit of {MAX_SAMPLES:,} samples")
    before = model.input_vector(inputs)
    after = model.input_vector(step, before)
    outputs = model.respond(before, after, period, math.floor(seconds / period + 1e-9))
    rows, caveats = model.caveats(outputs, period)
    for caveat in caveats:
        warnings.warn(caveat, ModelRangeWarning, stacklevel=2)
    return {
        "time": period * np.arange(rows, dtype=float),
        **{each.name: np.full(rows, value) for each, value in zip(model.inputs, after, strict=True)},
        **dict(zip(model.outputs.names, outputs[:rows].T, strict=True)),
    }
