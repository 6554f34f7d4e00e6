"""The tables and pages of `fbc fit` and `fbc monitor`."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import plotly.graph_objects as go
from numpy.typing import NDArray
from plotly.subplots import make_subplots

from fbc_cli.pages.page import PALETTE, Section, label, write_page
from fbc_envs.files import PathLike
from fbc_envs.plant_file import MODEL_FIELDS
from fbc_envs.runtime.records import Array
from fbc_logs.fitting import Fit
from fbc_logs.monitoring import Monitoring
from fbc_logs.reading import Log
from leaderboards.table import Table

MOST_POINTS = 4000
MOST_ALARMS = 200
_BLUE, _RED, _GREEN, *_ = PALETTE


def model_table(fit: Fit) -> Table:
    """The five parameters with their standard errors."""

    def doubt(name: str) -> str:
        error = fit.standard_errors.get(name)
        return "left out" if error is None else f"± {error:.2g}" if math.isfinite(error) else "undetermined"

    units = dict.fromkeys(MODEL_FIELDS, "s") | {"gain": _per(fit.log, "output", "input")}
    rows = [(name, units[name], f"{getattr(fit.model, name):.4g}", doubt(name)) for name in MODEL_FIELDS]
    return Table(("model", "unit", "value", "standard error"), rows, text_columns=2)


def pid_table(fit: Fit) -> Table:
    """The settings of the ideal PID whose derivative is filtered with N = 10."""
    units = dict.fromkeys(fit.pid, "s") | {"kp": _per(fit.log, "input", "output"), "peak_sensitivity": ""}
    rows = [(name.replace("_", " "), units[name], f"{value:.4g}") for name, value in fit.pid.items()]
    return Table(("IMC-PID", "unit", "value"), rows, text_columns=2)


def fit_verdict(fit: Fit) -> str:
    """One sentence on how well the model fits."""
    start = "rest" if fit.at_rest else "a fitted initial state"
    return f"Fit: {fit.fit_percent:.1f} % over {len(fit.log.time):,} rows, starting from {start}."


def _per(log: Log, above: str, below: str) -> str:
    return " per ".join(log.signals[role].unit or log.signals[role].name for role in (above, below))


def write_fit_page(path: PathLike, fit: Fit) -> Path:
    """Measured beside modelled, the residual and the input; then the model and the settings."""
    log = fit.log
    moves, output = log.signals["input"], log.signals["output"]
    figure = _panels([output.label, "residual", moves.label], [0.56, 0.2, 0.24])
    _draw(figure, 1, "measured", log.time, output.values, _BLUE)
    _draw(figure, 1, "modelled", log.time, fit.modelled, _RED, width=2.0)
    _draw(figure, 2, "residual", log.time, output.values - fit.modelled, "#777")
    _draw(figure, 3, "input", log.time, moves.values, _GREEN, shape="hv")
    equation = "G(s) = gain (1 - t3 s) exp(-dead_time s) / ((1 + t1 s)(1 + t2 s))"
    law = "C(s) = kp (1 + 1 / (ti s) + td s / (1 + td s / 10)), acting on set point minus output"
    sections = [
        Section("Measured and modelled", [fit_verdict(fit), *_warned(fit.warnings), figure, " ".join(log.notes)]),
        Section("Model and settings", [equation, model_table(fit), law, pid_table(fit)]),
    ]
    return write_page(path, f"Model of {log.name}", sections)


def alarm_table(monitoring: Monitoring) -> Table:
    """The first `MOST_ALARMS` alarms."""
    rows = [
        (
            alarm.indicator,
            alarm.stamp,
            f"{alarm.time:,.1f}",
            "not cleared" if alarm.end is None else f"{alarm.end:,.1f}",
            f"{alarm.peak:.3g}",
            str(alarm.line),
        )
        for alarm in monitoring.alarms[:MOST_ALARMS]
    ]
    return Table(("indicator", "time in the log", "from (s)", "until (s)", "peak", "line"), rows, text_columns=2)


def alarm_verdict(monitoring: Monitoring) -> str:
    """One sentence on how many alarms there were, and how far each indicator went."""
    count = len(monitoring.alarms)
    shown = f" (the first {MOST_ALARMS} are listed)" if count > MOST_ALARMS else ""
    peaks = ", ".join(
        f"{name} {np.abs(values).max():.3g} (limit {monitoring.limits[name]:g})"
        for name, values in monitoring.indicators.items()
    )
    return f"{count or 'No'} alarm{'s' * (count != 1)} in {monitoring.log.time[-1]:,.0f} s{shown}. Peaks: {peaks}."


def write_monitor_page(path: PathLike, monitoring: Monitoring) -> Path:
    """The control chart: output and set point, and each indicator between its limits."""
    log = monitoring.log
    output = log.signals["output"]
    figure = _panels([output.label, *monitoring.indicators], [0.44, 0.28, 0.28])
    _draw(figure, 1, "output", log.time, output.values, _BLUE)
    _draw(figure, 1, "set point", log.time, monitoring.setpoint, "#000", shape="hv")
    for row, (name, values) in enumerate(monitoring.indicators.items(), 2):
        _draw(figure, row, "indicator", log.time, values, _GREEN, width=2.0, listed=row == 2)
        for sign in (1, -1) if name == "EWMA" else (1,):
            limit = np.full(2, sign * monitoring.limits[name])
            _draw(figure, row, "limit", log.time[[0, -1]], limit, _RED, dash="dash", listed=row == 3)
        times = [alarm.time for alarm in monitoring.alarms[:MOST_ALARMS] if alarm.indicator == name]
        heights = np.interp(times, log.time, values).tolist()
        marker = {"color": _RED, "size": 11, "symbol": "diamond"}
        figure.add_scatter(x=times, y=heights, mode="markers", marker=marker, name=f"{name} alarm", row=row, col=1)
    blocks = [alarm_verdict(monitoring), *_warned(log.warnings), figure, " ".join(log.notes)]
    listed = [Section("Alarms", [alarm_table(monitoring)])] if monitoring.alarms else []
    return write_page(path, f"Control quality in {log.name}", [Section("Control chart", blocks), *listed])


def _warned(warnings: Sequence[str]) -> list[str]:
    return [f"Warning: {warning}" for warning in warnings]


def _panels(titles: Sequence[str], heights: Sequence[float]) -> go.Figure:
    figure = make_subplots(rows=len(titles), shared_xaxes=True, row_heights=list(heights), vertical_spacing=0.04)
    for row, title in enumerate(titles, 1):
        figure.update_yaxes(title_text=label(title), row=row, col=1)
    figure.update_xaxes(title_text="time since the first row (s)", row=len(titles), col=1)
    return figure.update_layout(height=760, legend={"orientation": "h", "y": 1.06})


def _draw(
    figure: go.Figure,
    row: int,
    name: str,
    time: Array,
    values: Array,
    colour: str,
    listed: bool = True,
    **line: float | str,
) -> None:
    rows = thinned(values)
    style = {"color": colour, "width": 1.2, **line}
    figure.add_scatter(
        x=time[rows], y=values[rows], mode="lines", line=style, name=name, showlegend=listed, row=row, col=1
    )


def thinned(values: Array) -> NDArray[np.intp]:
    """At most `MOST_POINTS` rows to draw. They are the extremes of each stretch, so no spike is lost."""
    rows = np.arange(len(values))
    if len(rows) <= MOST_POINTS:
        return rows
    stretches = np.array_split(rows, MOST_POINTS // 2)
    return np.unique([each[pick(values[each])] for each in stretches for pick in (np.argmin, np.argmax)])
