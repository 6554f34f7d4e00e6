"""`fbc monitor`."""

from typing import Annotated

import typer

from fbc_cli.log_options import DateOrder, Decimal, Encoding, LogFile, Output, Period, Setpoint, Sheet, Time, TimeUnit
from fbc_cli.options import DEFAULT_OUT, Json, Out
from fbc_cli.output import print_json, print_table, print_text, progress, warn


def command(
    log: LogFile,
    time: Time = None,
    setpoint: Setpoint = None,
    target: Annotated[float | None, typer.Option(metavar="V", help="A constant set point, in place of that.")] = None,
    output: Output = None,
    running: Annotated[str | None, typer.Option(metavar="C", help="A column that is 0 while the loop is off.")] = None,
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
    """List the EWMA and EWDEV alarms and the oscillations in a control loop's log, and draw its control chart.

    Example: fbc monitor furnace.csv --setpoint "Set point" --output "Bed temperature"
    """
    import fbc_logs
    from fbc_cli.pages.monitor import alarm_table, alarm_verdict, write_monitor_page

    with progress(f"Reading {log.name}"):
        found = fbc_logs.monitor(
            log,
            output=output,
            setpoint=setpoint,
            target=target,
            running=running,
            alpha=alpha,
            ewma_limit=ewma_limit,
            ewdev_limit=ewdev_limit,
            time=time,
            period=period,
            time_unit=time_unit,
            date_order=date_order,
            decimal=decimal,
            encoding=encoding,
            sheet=sheet,
        )
    page = write_monitor_page(out / f"{log.stem}-monitor.html", found)
    if json:
        print_json({**found.summary(), "page": page})
    else:
        for paragraph in (*alarm_verdict(found), "", *found.notes, ""):
            print_text(paragraph)
        if found.alarms:
            table = alarm_table(found)
            print_table(table.header, table.rows, table.text_columns)
            print()
        print(f"Chart: {page}")
    for warning in found.warnings:
        warn(warning)
