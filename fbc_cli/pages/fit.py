"""The verdict, the tables and the page of `fbc fit`."""

import math
import shlex
from pathlib import Path

import plotly.graph_objects as go

from fbc_cli.pages.logs import BLUE, GREEN, RED, draw, panels, warned
from fbc_envs.files import PathLike
from fbc_logs import Fit
from fbc_logs.reading import Log
from leaderboards.report.page import Section, write_page
from leaderboards.scoring.table import Table

# For each shape: its words, its figures and its equation.
_SHAPES = {
    "lag": (
        "settles through lags",
        ("gain", "t1", "t2", "t3", "dead_time"),
        "G(s) = gain (1 - t3 s) exp(-dead_time s) / ((1 + t1 s)(1 + t2 s))",
    ),
    "two-mode": (
        "settles through a fast and a slow mode, whose gains add up to its gain",
        ("gain", "fast_gain", "fast_lag", "slow_gain", "slow_lag", "t2", "t3", "dead_time"),
        "G(s) = (fast_gain / (1 + fast_lag s) + slow_gain / (1 + slow_lag s)) "
        "(1 - t3 s) exp(-dead_time s) / (1 + t2 s)",
    ),
    "integrating": (
        "is integrating: within this log it does not settle",
        ("slope", "t2", "t3", "dead_time"),
        "G(s) = slope (1 - t3 s) exp(-dead_time s) / (s (1 + t2 s))",
    ),
    "oscillating": (
        "is oscillating: it overshoots and rings without any controller",
        ("gain", "natural_period", "damping", "t3", "dead_time"),
        "G(s) = gain (1 - t3 s) exp(-dead_time s) / (1 + 2 damping T s + T² s²), with T = natural_period / 2π",
    ),
}
_LAWS = (
    "- standard (ideal, ISA): kp (1 + 1 / (ti s) + td s)",
    "- parallel: kp + ki / s + kd s",
    "- series (interacting): kp (1 + 1 / (ti s)) (1 + td s)",
)


def fit_verdict(fit: Fit) -> list[str]:
    """Whether to trust the fit, and if not, why."""
    if not fit.trusted:
        return ["NOT TRUSTED. Do not put these settings on the plant.", *(f"- {doubt}" for doubt in fit.doubts)]
    return [
        "Trusted. The settings keep the loop stable on every model that this log allows, with a peak sensitivity of at "
        f"most {fit.pid['worst_sensitivity']:.2f}."
    ]


def model_verdict(fit: Fit) -> str:
    """How well the model fits, and what kind of plant it is."""
    start = "rest" if fit.at_rest else "a fitted initial state"
    drift = f", with a drift of {3600 * fit.drift:+.3g} {_unit(fit.log, 'output')} an hour" if fit.drift else ""
    feedback = " The log was made under feedback." * fit.under_feedback
    return (
        f"Fit: {fit.fit_percent:.1f} % over {len(fit.log.time):,} rows, starting from {start}{drift}. "
        f"The {'plant' if fit.trusted else 'model'} {_SHAPES[fit.shape][0]}.{feedback}"
    )


def fit_tables(fit: Fit) -> list[tuple[Table, list[str]]]:
    """The model and the settings, each with the remarks that go under it."""
    others = [
        f"Disturbance {name!r}: "
        + ", ".join(f"{key} {each[key]:.3g}" for key in ("gain", "t1", "t2", "dead_time"))
        + "."
        for name, each in fit.disturbances.items()
    ]
    return [(_model_table(fit), [_SHAPES[fit.shape][2], *others]), (_pid_table(fit), _pid_remarks(fit))]


def next_commands(fit: Fit, plant_file: Path) -> list[str]:
    """How to try controllers on the fitted plant. The boiler tasks simulate only lags; the file itself, any shape."""
    file = shlex.quote(str(plant_file))
    if fit.shape == "lag":
        return [f"fbc bench BoilerServo --plant {file}", f"fbc tune BoilerServo pid --plant {file}"]
    return [f"fbc bench {file}", f"fbc tune {file} pid"]


def _unit(log: Log, role: str) -> str:
    return log.signals[role].unit or log.signals[role].name


def _model_table(fit: Fit) -> Table:
    def doubt(name: str) -> str:
        error = fit.error_bars.get(name)
        return (
            "left out" if error is None else f"± {float(f'{error:.2g}'):g}" if math.isfinite(error) else "undetermined"
        )

    gain = f"{_unit(fit.log, 'output')} per {_unit(fit.log, 'input')}"
    units = dict.fromkeys(("gain", "fast_gain", "slow_gain"), gain) | {"slope": f"{gain} per s", "damping": ""}
    rows = [(name, units.get(name, "s"), f"{fit.figures[name]:.4g}", doubt(name)) for name in _SHAPES[fit.shape][1]]
    return Table(("model", "unit", "value", "95 % error bar"), rows, text_columns=2)


def _pid_table(fit: Fit) -> Table:
    gain = f"{_unit(fit.log, 'input')} per {_unit(fit.log, 'output')}"
    dials = {
        "kp": ("kp", gain),
        "proportional_band": ("kp as proportional band", _unit(fit.log, "output")),
        "proportional_band_percent": ("kp as proportional band", "% of span"),
        "ti": ("ti", "s"),
        "ti_minutes": ("ti", "min"),
        "repeats_per_minute": ("ti as reset rate", "repeats per min"),
        "td": ("td", "s"),
        "td_minutes": ("td", "min"),
        "ki": ("ki", f"{gain} per s"),
        "kd": ("kd", f"{gain} × s"),
    }
    rows = []
    for key, words in dials.items():
        values = [(form or {}).get(key) for form in fit.pid_forms.values()]
        if any(value is not None for value in values):
            rows.append((*words, *("-" if value is None else f"{value:.4g}" for value in values)))
    return Table(("PID" if fit.trusted else "PID, NOT TRUSTED", "unit", *fit.pid_forms), rows, text_columns=2)


def _pid_remarks(fit: Fit) -> list[str]:
    pid, standard = fit.pid, fit.pid_forms["standard"] or {}
    action = "falls as the output rises (reverse action)" if pid["kp"] > 0 else "rises with the output (direct action)"
    remarks = [
        "Take the one column that matches your controller's form:",
        *_LAWS,
        f"The controller acts on set point minus output, so the input {action}. Filter the derivative over "
        f"td / 10, and run it every {pid['period']:g} s or faster. The closed-loop time constant (lambda) is "
        f"{pid['lambda']:.4g} s, and the peak sensitivity on this model is {pid['peak_sensitivity']:.2f}.",
    ]
    if fit.pid_forms["series"] is None:
        remarks.append("A series controller cannot hold these settings, since ti is under four times td.")
    if standard["proportional_band"] is None:
        remarks.append("For the proportional band, give the actuator's limits with --input-range.")
    elif standard["proportional_band_percent"] is None:
        remarks.append("The band moves the input over its whole range. For it in per cent, give --output-range.")
    return remarks


def fit_chart(fit: Fit) -> go.Figure:
    """Measured beside modelled, the residual, the input and any measured disturbances."""
    time, signals = fit.log.time, dict(fit.log.signals)
    output, setpoint = signals.pop("output"), signals.pop("setpoint", None)
    titles = [output.label, "residual", *(each.label for each in signals.values())]
    figure, read = panels(titles, [0.56, 0.2, *[0.24] * len(signals)]), output.logged
    if setpoint:
        draw(figure, 1, "set point", time, setpoint.values, "#000", shape="hv")
    draw(figure, 1, "measured", time[read], output.values[read], BLUE)
    draw(figure, 1, "modelled", time, fit.modelled, RED, width=2.0, dash="dash")
    draw(figure, 2, "residual", time[read], (output.values - fit.modelled)[read], "#777", listed=False)
    for row, (role, signal) in enumerate(signals.items(), 3):
        draw(figure, row, role, time, signal.values, GREEN, listed=False, shape="hv")
    return figure


def write_fit_page(path: PathLike, fit: Fit) -> Path:
    """The verdict, the chart, the model and the settings."""
    lesser = warned([each for each in fit.warnings if each not in fit.doubts])
    model, settings = ([table, *remarks] for table, remarks in fit_tables(fit))
    sections = [
        Section("Verdict", [*fit_verdict(fit), *lesser]),
        Section("Model", [model_verdict(fit), fit_chart(fit), *model, " ".join(fit.notes)]),
        Section("Settings", settings),
    ]
    return write_page(path, f"Model of {fit.log.name}", sections)
