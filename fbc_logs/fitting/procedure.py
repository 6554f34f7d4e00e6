"""The steps of a fit, from a log to a `Fit`."""

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fbc_envs.errors import InputError
from fbc_envs.files import PathLike
from fbc_envs.plants.boiler import BoilerParameters
from fbc_envs.plants.parameters import finite_number
from fbc_envs.tasks.boiler.plant_file import MODEL_FIELDS, STAND_INS, scaled_site
from fbc_logs.fitting.dynamics import Model, Moves
from fbc_logs.fitting.feedback import find_feedback
from fbc_logs.fitting.pid import advise, peak_sensitivity
from fbc_logs.fitting.prediction_error import Trial
from fbc_logs.fitting.record import Record, frozen, spikes, stale
from fbc_logs.fitting.reported import best_simulator, figures, fit_percent, simulated
from fbc_logs.fitting.result import Fit
from fbc_logs.fitting.search import identify
from fbc_logs.fitting.uncertainty import standard_errors
from fbc_logs.fitting.verdict import doubts, local_models
from fbc_logs.reading import Log, LogOptions, read_log

MOST_DISTURBANCES = 4
Range = tuple[float, float]


def fit(
    log: PathLike | pd.DataFrame,
    *,
    input: Hashable = None,
    output: Hashable = None,
    setpoint: Hashable = None,
    disturbance: Hashable | Sequence[Hashable] = (),
    input_before: float | None = None,
    input_range: Range | None = None,
    output_range: Range | None = None,
    **reading: Any,
) -> Fit:
    """Fit a model to a plant log and derive PID settings, as `fbc fit` does. Look at `trusted` first.

    Args:
        log: A text file, an xlsx workbook, a .mat file or a DataFrame.
        input: The actuator's column, by name or 1-based number; by default the evident one.
        output: The measured column, likewise.
        setpoint: The set point's column, for a log made under feedback.
        disturbance: One or several columns of other measured inputs.
        input_before: The input before the first row, for a log that begins with its step.
        input_range: The actuator's limits, for the plant file and the proportional band.
        output_range: The sensor's span, for the proportional band in per cent.
        **reading: `time`, `period`, `time_unit`, `date_order`, `decimal`, `encoding` and `sheet`.

    Raises:
        InputError: The log cannot be read, or holds no move of the input.
    """
    names = list(disturbance) if isinstance(disturbance, list | tuple) else [disturbance] * (disturbance is not None)
    if len(names) > MOST_DISTURBANCES:
        raise InputError(f"--disturbance takes at most {MOST_DISTURBANCES} columns, not {len(names)}")
    others = {f"disturbance {place}": name for place, name in enumerate(names, 1)}
    others |= {} if setpoint is None else {"setpoint": setpoint}
    read = read_log(log, LogOptions(**reading), input=input, output=output, **others)
    return fit_log(read, input_range, input_before, output_range)


def fit_log(
    log: Log, input_range: Range | None = None, input_before: float | None = None, output_range: Range | None = None
) -> Fit:
    """`fit` for a log that has been read."""
    before = _input_before(log, input_before)
    log = log.distinct()
    moves, output = log.signals["input"], log.signals["output"]
    least, most = min(before, float(moves.values.min())), max(before, float(moves.values.max()))
    if input_range is not None and not -1e30 < input_range[0] <= least < most <= input_range[1] < 1e30:
        raise InputError(f"--input-range must hold the input of the log, which runs from {least:g} to {most:g}")
    if output_range is not None and not -1e30 < output_range[0] < output_range[1] < 1e30:
        raise InputError("--output-range must be two numbers, the lower first")
    scored, faults = _scored(log)
    others = [signal for role, signal in log.signals.items() if role.startswith("disturbance")]
    inputs = [moves.values - before, *(signal.values - signal.values[0] for signal in others)]
    origin = float(output.values[scored][0])
    record = Record(
        log.time[scored], output.values[scored] - origin, tuple(Moves.of(log.time, each) for each in inputs)
    )

    found = identify(record)
    part = found.best.record
    target = np.interp(part.time, log.time, log.signals["setpoint"].values) if "setpoint" in log.signals else None
    feedback = find_feedback(part, target)
    shown = found.best if feedback else best_simulator(found)
    model, dynamics = shown.model, shown.paths[0]
    numbers = figures(model, part.period)
    if not 0 < abs(numbers["gain"]) < 1e9:
        raise InputError(f"{log.name}: no gain between 0 and 1e9 fits; check the columns and their units")
    modelled, drift, level = simulated(shown, record)
    residual = record.output - modelled
    # Differences leave out the slow part of the residual, which is misfit and drift rather than noise.
    noise = float(np.diff(residual).std()) / math.sqrt(2)
    local = local_models(found)
    blur = 10 * noise / abs(found.best.model.rate * (most - least))
    advice = advise(found.best.model, [model, *found.possible, *local], record.period, blur, part.span)
    percent = fit_percent(residual, record.output)
    reasons = (*filter(None, [log.unit_doubt]), *doubts(found, local, feedback, advice, percent))

    middle = (least + most) / 2
    level += origin + (numbers["gain"] * (middle - before) if dynamics.leak else 0.0)
    numbers["dead_time"] = round(dynamics.dead_time / log.period, 4) * log.period
    numbers |= {lag: max(numbers[lag], 1e-6) for lag in ("t1", "t2")}
    boiler = BoilerParameters(
        **{name: numbers[name] for name in MODEL_FIELDS}, rest_temperature=level, rest_fuel=middle
    )
    spans = [
        each and each[1] - each[0] for each in (input_range or _evident_range(moves.unit, least, most), output_range)
    ]
    rates = shown.weights[::-1].tolist()
    return Fit(
        log=log,
        doubts=reasons,
        shape=dynamics.shape,
        model=boiler,
        figures=numbers,
        standard_errors=standard_errors(shown, found),
        transfer_function=model.polynomials(),
        disturbances={
            signal.name: figures(Model(rates[place], shown.paths[place]), part.period)
            for place, signal in enumerate(others, 1)
        },
        fit_percent=percent,
        modelled=origin + np.interp(log.time, record.time, modelled),
        drift=drift,
        at_rest=not (shown.moving or shown.earlier_move),
        under_feedback=feedback is not None,
        site=scaled_site(boiler, log.period, input_range or (least, most), noise),
        pid={
            **advice.pid._asdict(),
            "lambda": advice.lambda_,
            "peak_sensitivity": peak_sensitivity(advice.pid, [model]),
            "worst_sensitivity": advice.worst_sensitivity,
        },
        pid_forms=advice.pid.forms(*spans),
        notes=(*log.notes, *_notes(record, shown)),
        warnings=tuple(dict.fromkeys((*reasons, *log.warnings, *faults, *_cautions(model, part)))),
    )


def _input_before(log: Log, given: float | None) -> float:
    """The input that the plant had before the log, once it is known that every signal moves."""
    moves = log.signals["input"].values
    first = moves[np.searchsorted(log.time, 0.0, side="right") - 1]
    # A move in the last row alone has had no effect yet.
    rows = (log.time > 0) & (log.time < log.time[-1])
    # A row that its successor replaces counts only where it is all that shows a step.
    before = float(first if (moves[rows] != first).any() else moves[0])
    before = before if given is None else finite_number("--input-before", given)
    for role, signal in log.signals.items():
        start = [before, first] if role == "input" else []
        if role != "setpoint" and np.ptp([*start, signal.values[rows].min(), signal.values[rows].max()]) == 0:
            step = " If the step came at the first row, give the value before it with --input-before." * (
                role == "input"
            )
            raise InputError(
                f"{log.name}: the {role.split()[0]} {signal.name!r} is constant at {signal.values[rows][0]:g} "
                f"from line {log.lines[0]} to {log.lines[-2]}; a fit needs a step of the input and the output's "
                f"answer to it.{step}"
            )
    return before


def _scored(log: Log) -> tuple[NDArray[np.intp], list[str]]:
    """The rows whose output is fitted, and what was wrong with the others."""
    output = log.signals["output"]
    rows, faults = np.flatnonzero(output.logged), []
    tests = {
        stale: "which repeats the last, as does that of a sensor slower than its logger",
        spikes: "far from its neighbours",
        frozen: "which stays fixed, as does that of a stuck or saturated sensor",
    }
    for failed, fault in tests.items():
        bad = failed(output.values[rows])
        if bad.any() and np.ptp(output.values[rows[~bad]]) > 0:
            first = rows[bad][0]
            faults.append(
                f"Line {log.lines[first]} has an output of {output.values[first]:g}, {fault}. "
                f"{bad.sum():,} such reading(s) are left out of the fit."
            )
            rows = rows[~bad]
    return rows, faults


def _evident_range(unit: str, least: float, most: float) -> Range | None:
    return (0.0, 100.0) if unit == "%" and 0 <= least < most <= 100 else None


def _notes(record: Record, shown: Trial) -> Iterator[str]:
    part = shown.record
    if part.span < 0.95 * record.span:
        yield f"The log is long, so the model is fitted to the part from {part.time[0]:,.0f} to {part.time[-1]:,.0f} s."
    if len(record.inputs[0].time) == 1:
        yield "The log holds one step. A second one, back again, would show that nothing else caused the answer."
    if part.moves_only_at_first and not shown.moving:
        yield (
            "The input moves only at the start, so the output is assumed to have been steady before the log. "
            "If it was still rising or falling, the gain is wrong."
        )


def _cautions(model: Model, record: Record) -> Iterator[str]:
    dynamics = model.dynamics
    if dynamics.shape in STAND_INS:
        yield f"{STAND_INS[dynamics.shape]} Only --plant uses the stand-in; the file as a task has the fitted shape."
    if dynamics.slow_share and dynamics.slow_lag > record.span / 2:
        yield "The log is too short for the slow mode to settle, so the gain and slow_lag are extrapolated."
    elif dynamics.shape == "lag" and sum(dynamics.lags) + dynamics.dead_time > record.span / 2:
        yield "The log is too short for the output to settle, so the gain and t1 are extrapolated; their ratio is not."
