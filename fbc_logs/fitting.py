"""From a plant log to a model, PID settings and a plant file."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from baselines.loop.identification import Estimate, Experiment
from baselines.loop.imc import chien, peak_sensitivity, robust_lambda
from fbc_envs.errors import InputError
from fbc_envs.files import PathLike
from fbc_envs.plant_file import MODEL_FIELDS, Site, scaled_site, write_plant_file
from fbc_envs.plants.boiler import BoilerParameters
from fbc_envs.runtime.records import Array
from fbc_logs.model_search import DOUBTFUL_GAIN, best_model
from fbc_logs.reading import Log

POOR_FIT = 70.0  # %
_SPIKE = 10.0  # robust standard deviations of the residual


@dataclass(frozen=True)
class Fit:
    """What a log says about its plant. Values are in the log's own units, and times in seconds."""

    log: Log
    """The log, with one row for each instant."""
    model: BoilerParameters
    standard_errors: Mapping[str, float]
    """Infinite where the log cannot tell; `t3` has none where it was left out."""
    fit_percent: float
    modelled: Array
    at_rest: bool
    """Whether the plant was taken to start settled, rather than from a fitted state."""
    site: Site
    pid: Mapping[str, float]
    """`kp`, `ti`, `td`, `lambda` and `peak_sensitivity`, for a controller that runs every `period`."""
    warnings: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        """The figures, as `fbc fit --json` prints them."""
        signals = self.log.signals
        return {
            "model": {name: getattr(self.model, name) for name in MODEL_FIELDS},
            "standard_errors": dict(self.standard_errors),
            "pid": dict(self.pid),
            "fit_percent": self.fit_percent,
            "operating_point": {"input": self.model.rest_fuel, "output": self.model.rest_temperature},
            "starts_at_rest": self.at_rest,
            "columns": {role: {"name": signal.name, "unit": signal.unit} for role, signal in signals.items()},
            "rows": len(self.log.time),
            "dropped": self.log.dropped,
            "notes": list(self.log.notes),
            "warnings": list(self.warnings),
        }

    def write_plant_file(self, path: PathLike) -> Path:
        """Write the file that `plant=` and `--plant` take."""
        summary = self.summary()
        source = {"log": self.log.name, **{key: summary[key] for key in ("columns", "fit_percent", "warnings")}}
        return write_plant_file(path, self.model, self.site, source)


def fit_log(log: Log, input_range: tuple[float, float] | None = None) -> Fit:
    """Fit gain (1 - t3 s) exp(-dead_time s) / ((1 + t1 s)(1 + t2 s)) to a log's `input` and `output`.

    `input_range` is how far the actuator can move; by default, as far as it moved in the log.
    """
    moves = log.signals["input"].values
    for role, signal in log.signals.items():
        # An input that moves in the last row alone has had no effect yet.
        if np.ptp(signal.values[log.time < log.time[-1]]) == 0:
            raise InputError(
                f"{log.name}: the {role} {signal.name!r} is constant at {signal.values[0]:g} from line {log.lines[0]} "
                f"to {log.lines[-2]}; a fit needs a step of the input and the output's answer to it"
            )
    first, least, most = float(moves[0]), float(moves.min()), float(moves.max())
    if input_range is not None and not -1e30 < input_range[0] <= least < most <= input_range[1] < 1e30:
        raise InputError(f"--input-range must hold the input of the log, which runs from {least:g} to {most:g}")
    log = log.distinct()
    held, output = log.signals["input"].values - first, log.signals["output"].values
    best = best_model(Experiment(log.time, held, output, at_rest=True))
    if not 0 < abs(best.gain) < 1e9:
        raise InputError(f"{log.name}: no gain between 0 and 1e9 fits; check the columns and their units")
    middle = (least + most) / 2
    model = BoilerParameters(
        gain=best.gain,
        **best.times._replace(dead_time=round(best.times.dead_time / log.period, 4) * log.period)._asdict(),
        rest_temperature=best.offset + best.gain * (middle - first),
        rest_fuel=middle,
    )
    # Differences leave out the slow part of the residual, which is misfit and drift rather than noise.
    noise = float(np.diff(best.residual).std()) / math.sqrt(2)
    site = scaled_site(model, log.period, input_range or (least, most), noise)
    lambda_ = robust_lambda(model, site.period)
    pid = dict(zip(("kp", "ti", "td"), chien(model, lambda_), strict=True))
    pid |= {"lambda": lambda_, "peak_sensitivity": peak_sensitivity(model, lambda_, site.period), "period": site.period}
    errors = {
        name: error if name == "gain" or error < best.experiment.span else math.inf
        for name, error in best.standard_errors().items()
    }
    warnings = (*log.warnings, *_doubts(log, best, errors["gain"], most - least))
    at_rest = best.experiment.at_rest
    return Fit(log, model, errors, best.fit_percent, output - best.residual, at_rest, site, pid, warnings)


def _doubts(log: Log, best: Estimate, gain_error: float, moved: float) -> Iterator[str]:
    moves, doubt = log.signals["input"], gain_error / abs(best.gain)
    if best.fit_percent < POOR_FIT or doubt > DOUBTFUL_GAIN:
        yield (
            f"The fit is poor: {best.fit_percent:.0f} %, with a gain uncertain by {min(100 * doubt, 999):.0f} %. "
            "Do not put these settings on the plant. Something besides the input moves the output, or the plant is "
            "far from linear."
        )
    effect, misfit = abs(best.gain) * float(np.linalg.norm(best.forced)), math.sqrt(best.cost)
    if effect < misfit or moved < 0.005 * abs(moves.values.mean()):
        yield (
            f"The input barely moves the output: {moves.name!r} spans {moved:.3g}, and its effect is "
            f"{effect / max(misfit, 1e-300):.2g} times what the model leaves unexplained. Log larger steps."
        )
    if best.times.t1 + best.times.t2 + best.times.dead_time > best.experiment.span / 2:
        yield "The log is too short for the output to settle, so the gain and t1 are extrapolated."
    sizes = np.abs(best.residual)
    usual = max(1.48 * float(np.median(sizes)), 0.01 * float(best.experiment.output.std()))
    if sizes.max() > _SPIKE * usual:
        row = int(sizes.argmax())
        yield (
            f"Line {log.lines[row]} has an output of {best.experiment.output[row]:g}, far from the model. "
            "If that is a failed reading, empty its cell and fit again."
        )
