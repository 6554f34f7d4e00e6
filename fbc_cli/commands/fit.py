"""`fbc fit`."""

from typing import Annotated

import typer

from fbc_cli.log_options import DateOrder, Decimal, Encoding, LogFile, Output, Period, Sheet, Time, TimeUnit
from fbc_cli.options import DEFAULT_OUT, Json, Out
from fbc_cli.output import print_json, print_table, progress, warn


def command(
    log: LogFile,
    time: Time = None,
    moved: Annotated[
        str | None, typer.Option("--input", metavar="C", help="The actuator's column, by name or 1-based number.")
    ] = None,
    output: Output = None,
    period: Period = None,
    input_range: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="The actuator's limits in the plant file; the log's by default."),
    ] = None,
    time_unit: TimeUnit = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    out: Out = DEFAULT_OUT,
    json: Json = False,
) -> None:
    """Fit a model to a plant log, derive PID settings, and write a plant file for the boiler tasks.

    Example: fbc fit furnace.csv --time Time --input Fuel --output "Bed temperature"
    """
    from fbc_cli.pages.logs import fit_verdict, model_table, pid_table, write_fit_page
    from fbc_logs.fitting import fit_log
    from fbc_logs.reading import LogOptions, read_log

    options = LogOptions(time, period, time_unit, date_order, decimal, encoding, sheet)
    with progress(f"Fitting {log.name}"):
        fit = fit_log(read_log(log, options, input=moved, output=output), input_range)
    plant_file = fit.write_plant_file(out / f"{log.stem}-plant.json")
    page = write_fit_page(out / f"{log.stem}-fit.html", fit)
    if json:
        print_json({**fit.summary(), "plant_file": plant_file, "page": page})
    else:
        print(*fit.log.notes, fit_verdict(fit), "", sep="\n")
        for table in (model_table(fit), pid_table(fit)):
            print_table(table.header, table.rows, table.text_columns)
            print()
        print(f"Plant file: {plant_file}\nChart: {page}")
    for warning in fit.warnings:
        warn(warning)
