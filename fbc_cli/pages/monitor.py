"""The table and the page of `fbc monitor`."""

from pathlib import Path

import numpy as np

from fbc_cli.pages.logs import BLUE, GREEN, RED, draw, panels, warned
from fbc_envs.files import PathLike
from fbc_logs import Monitoring
from leaderboards.report.page import Section, write_page
from leaderboards.scoring.table import Table

MOST_ALARMS = 200
MOST_STRETCHES = 20  # oscillations that are told of, and stretches that are shaded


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


def alarm_verdict(monitoring: Monitoring) -> list[str]:
    """How many alarms there were and how far each indicator went; then each oscillation."""
    count = len(monitoring.alarms)
    shown = f" (the first {MOST_ALARMS} are listed)" if count > MOST_ALARMS else ""
    peaks = ", ".join(
        f"{name} {np.abs(values).max():.3g} (limit {monitoring.limits[name]:g})"
        for name, values in monitoring.indicators.items()
    )
    unit = f" {monitoring.log.signals['output'].unit}".rstrip()
    swings = [
        f"The loop oscillates from {each.time:,.0f} to {each.end:,.0f} s, with a period of {each.period:,.4g} s and "
        f"an amplitude of {each.amplitude:.3g}{unit}."
        for each in monitoring.oscillations
    ]
    if len(swings) > MOST_STRETCHES:
        swings[MOST_STRETCHES:] = [f"It does so {len(swings) - MOST_STRETCHES:,} more times; --json lists them all."]
    alarms = f"{count or 'No'} alarm{'s' * (count != 1)} in {monitoring.log.time[-1]:,.0f} s{shown}. Peaks: {peaks}."
    return [alarms, *swings]


def write_monitor_page(path: PathLike, monitoring: Monitoring) -> Path:
    """The control chart: output and set point, and each indicator between its limits."""
    log = monitoring.log
    output = log.signals["output"]
    figure = panels([output.label, *monitoring.indicators], [0.44, 0.28, 0.28])
    draw(figure, 1, "output", log.time, output.values, BLUE)
    draw(figure, 1, "set point", log.time, monitoring.setpoint, "#000", shape="hv")
    for row, (name, values) in enumerate(monitoring.indicators.items(), 2):
        draw(figure, row, "indicator", log.time, values, GREEN, width=2.0, listed=row == 2)
        for sign in (1, -1) if name == "EWMA" else (1,):
            limit = np.full(2, sign * monitoring.limits[name])
            draw(figure, row, "limit", log.time[[0, -1]], limit, RED, dash="dash", listed=row == 3)
        times = [alarm.time for alarm in monitoring.alarms[:MOST_ALARMS] if alarm.indicator == name]
        heights = np.interp(times, log.time, values).tolist()
        marker = {"color": RED, "size": 11, "symbol": "diamond"}
        figure.add_scatter(x=times, y=heights, mode="markers", marker=marker, name=f"{name} alarm", row=row, col=1)
    edges = np.flatnonzero(np.diff(~monitoring.running, prepend=False, append=False)).clip(max=len(log.time) - 1)
    swings = [(each.time, each.end) for each in monitoring.oscillations]
    for name, colour, stretches in (
        ("off", "#777", log.time[edges].reshape(-1, 2).tolist()),
        ("oscillating", RED, swings),
    ):
        for start, end in stretches[:MOST_STRETCHES]:
            words = {"text": name, "textposition": "top right"}
            figure.add_vrect(start, end, fillcolor=colour, opacity=0.12, line_width=0, label=words, row=1, col=1)
    blocks = [*alarm_verdict(monitoring), *warned(monitoring.warnings), figure, " ".join(monitoring.notes)]
    listed = [Section("Alarms", [alarm_table(monitoring)])] if monitoring.alarms else []
    return write_page(path, f"Control quality in {log.name}", [Section("Control chart", blocks), *listed])
