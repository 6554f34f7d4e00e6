"""`fbc monitor`."""

import dataclasses
from typing import Annotated

import typer

from fbc_cli.log_options import DateOrder, Decimal, Encoding, LogFile, Output, Period, Sheet, Time, TimeUnit
from fbc_cli.options import DEFAULT_OUT, Json, Out
from fbc_cli.output import print_json, print_table, progress, warn


def command(
    log: LogFile,
    time: Time = None,
    setpoint: Annotated[str | None, typer.Option(metavar="C", help="The set point's column.")] = None,
    target: Annotated[float | None, typer.Option(metavar="V", help="A constant set point, in place of that.")] = None,
    output: Output = None,
    period: Period = None,
    alpha: Annotated[float | None, typer.Option(metavar="A", help="The weight of one second; 0.005.")] = None,
    ewma_limit: Annotated[float | None, typer.Option(metavar="V", help="Limit on the mean error; 10.")] = None,
    ewdev_limit: Annotated[float | None, typer.Option(metavar="V", help="Limit on its mean deviation; 5.")] = None,
    time_unit: TimeUnit = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    out: Out = DEFAULT_OUT,
    json: Json = False,
) -> None:
    """List the EWMA and EWDEV alarms on a control loop's log, and draw its control chart.

    Example: fbc monitor furnace.csv --setpoint "Set point" --output "Bed temperature"
    """
    from fbc_cli.pages.logs import alarm_table, alarm_verdict, write_monitor_page
    from fbc_logs.monitoring import monitor_log
    from fbc_logs.reading import LogOptions, read_log

    options = LogOptions(time, period, time_unit, date_order, decimal, encoding, sheet)
    columns = {"setpoint": setpoint} if target is None or setpoint is not None else {}
    settings = {"target": target, "alpha": alpha, "ewma_limit": ewma_limit, "ewdev_limit": ewdev_limit}
    with progress(f"Reading {log.name}"):
        read = read_log(log, options, output=output, **columns)
        found = monitor_log(read, **{name: value for name, value in settings.items() if value is not None})
    page = write_monitor_page(out / f"{log.stem}-monitor.html", found)
    if json:
        alarms = [dataclasses.asdict(alarm) for alarm in found.alarms]
        account = {"rows": len(found.log.time), "dropped": read.dropped, "notes": read.notes, "warnings": read.warnings}
        print_json({"alarms": alarms, "limits": found.limits, **account, "page": page})
    else:
        print(*read.notes, alarm_verdict(found), "", sep="\n")
        if found.alarms:
            table = alarm_table(found)
            print_table(table.header, table.rows, table.text_columns)
            print()
        print(f"Chart: {page}")
    for warning in read.warnings:
        warn(warning)
