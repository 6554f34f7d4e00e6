"""What a fit gives: its figures, and the plant file."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fbc_envs.files import PathLike
from fbc_envs.plants.boiler import BoilerParameters
from fbc_envs.runtime.records import Array
from fbc_envs.tasks.boiler.plant_file import Site, write_plant_file
from fbc_logs.reading import Log


@dataclass(frozen=True, repr=False)
class Fit:
    """What a log says about its plant. Values are in the log's own units, and times in seconds."""

    log: Log
    """The log, with one row for each instant."""
    doubts: tuple[str, ...]
    """Why the fit is not trusted."""
    shape: str
    """`lag`, `two-mode`, `integrating` or `oscillating`."""
    model: BoilerParameters
    """As the plant file holds it. For another shape than `lag` it is a stand-in; `transfer_function` never is."""
    figures: Mapping[str, float]
    """The five figures of `model`, then those of the shape.

    These are `fast_gain`, `fast_lag`, `slow_gain` and `slow_lag`; or `slope`; or `damping` and `natural_period`.
    """
    standard_errors: Mapping[str, float]
    """Infinite where the log cannot tell; `t3` has none where it was left out."""
    transfer_function: Mapping[str, Any]
    """`num` and `den`, in falling powers of s, and `dead_time`."""
    disturbances: Mapping[str, Mapping[str, float]]
    """The figures of each measured disturbance's model, by its name."""
    fit_percent: float
    """100 (1 - |residual| / |output - its mean|) over the whole log."""
    modelled: Array
    """The model's output in each row of `log`."""
    drift: float
    """The steady drift in `modelled`, per second; zero where the log shows none."""
    at_rest: bool
    """Whether the plant was taken to start settled, rather than from a fitted state."""
    under_feedback: bool
    """Whether a controller made the input from the output."""
    site: Site
    """The period, ranges and scales that the plant file gives a task."""
    pid: Mapping[str, float]
    """`kp`, `ti`, `td`, `lambda`, `peak_sensitivity`, `worst_sensitivity`, and the controller's longest `period`."""
    pid_forms: Mapping[str, Mapping[str, float | None] | None]
    """The settings in the `standard`, `parallel` and `series` forms."""
    notes: tuple[str, ...]
    """How the log was understood, and what was assumed."""
    warnings: tuple[str, ...]
    """The doubts, then the lesser faults."""

    @property
    def trusted(self) -> bool:
        """Whether the log supports the model well enough for the settings to be tried on the plant."""
        return not self.doubts

    @property
    def error_bars(self) -> dict[str, float]:
        """Two standard errors of each figure: the truth lies within ± this in about 19 logs of 20."""
        return {name: 2 * error for name, error in self.standard_errors.items()}

    def __repr__(self) -> str:
        return f"Fit(trusted={self.trusted}, shape={self.shape!r}, figures={self.figures}, pid={self.pid})"

    def summary(self) -> dict[str, Any]:
        """The figures, as `fbc fit --json` prints them."""
        return {
            "trusted": self.trusted,
            "doubts": list(self.doubts),
            "shape": self.shape,
            "model": dict(self.figures),
            "standard_errors": dict(self.standard_errors),
            "error_bars": self.error_bars,
            "transfer_function": dict(self.transfer_function),
            "disturbances": dict(self.disturbances),
            "pid": dict(self.pid),
            "pid_forms": dict(self.pid_forms),
            "fit_percent": self.fit_percent,
            "drift": self.drift,
            "operating_point": {"input": self.model.rest_fuel, "output": self.model.rest_temperature},
            "starts_at_rest": self.at_rest,
            "under_feedback": self.under_feedback,
            "columns": {role: {"name": signal.name, "unit": signal.unit} for role, signal in self.log.signals.items()},
            "rows": len(self.log.time),
            "dropped": self.log.dropped,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def write_plant_file(self, path: PathLike) -> Path:
        """Write the file that `plant=` and `--plant` take."""
        summary, kept = self.summary(), ("trusted", "shape", "transfer_function", "columns", "fit_percent", "warnings")
        return write_plant_file(
            path, self.model, self.site, {"log": self.log.name, **{key: summary[key] for key in kept}}
        )
