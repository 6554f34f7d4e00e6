"""`fbc fit`."""

from typing import Annotated

import typer

from fbc_cli.log_options import DateOrder, Decimal, Encoding, LogFile, Output, Period, Setpoint, Sheet, Time, TimeUnit
from fbc_cli.options import DEFAULT_OUT, Json, Out
from fbc_cli.output import print_json, print_table, print_text, progress, warn


def command(
    log: LogFile,
    time: Time = None,
    moved: Annotated[
        str | None, typer.Option("--input", metavar="C", help="The actuator's column, by name or 1-based number.")
    ] = None,
    output: Output = None,
    setpoint: Setpoint = None,
    disturbance: Annotated[
        list[str] | None, typer.Option(metavar="C", help="Another measured input's column; up to four times.")
    ] = None,
    input_before: Annotated[
        float | None, typer.Option(metavar="V", help="The input before the first row, if the log begins with its step.")
    ] = None,
    period: Period = None,
    input_range: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="The actuator's limits, for the plant file and the proportional band."),
    ] = None,
    output_range: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="The sensor's span, for the proportional band in per cent."),
    ] = None,
    time_unit: TimeUnit = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    out: Out = DEFAULT_OUT,
    json: Json = False,
) -> None:
    """Fit a model and PID settings to a plant log, say whether to trust them, and write a plant file.

    Example: fbc fit furnace.csv --time Time --input Fuel --output "Bed temperature"
    """
    import fbc_logs
    from fbc_cli.pages.fit import fit_tables, fit_verdict, model_verdict, next_commands, write_fit_page

    with progress(f"Fitting {log.name}"):
        fit = fbc_logs.fit(
            log,
            input=moved,
            output=output,
            setpoint=setpoint,
            disturbance=disturbance or (),
            input_before=input_before,
            input_range=input_range,
            output_range=output_range,
            time=time,
            period=period,
            time_unit=time_unit,
            date_order=date_order,
            decimal=decimal,
            encoding=encoding,
            sheet=sheet,
        )
    plant_file = fit.write_plant_file(out / f"{log.stem}-plant.json")
    page = write_fit_page(out / f"{log.stem}-fit.html", fit)
    if json:
        print_json({**fit.summary(), "plant_file": plant_file, "page": page})
    else:
        for paragraph in (*fit_verdict(fit), "", *fit.notes, "", model_verdict(fit)):
            print_text(paragraph)
        for table, remarks in fit_tables(fit):
            print()
            print_table(table.header, table.rows, table.text_columns)
            for paragraph in ("", *remarks):
                print_text(paragraph)
        print(f"\nPlant file: {plant_file}\nChart: {page}")
        if fit.trusted:
            print("To compare and tune controllers on this plant:", *next_commands(fit, plant_file), sep="\n  ")
    for warning in fit.warnings:
        warn(warning)
