"""`fbc simulate`."""

import sys
import warnings
from typing import Annotated

import typer

from fbc_cli.options import Json, assignments
from fbc_cli.output import print_json, results_only, warn, write_csv


def command(
    plant: Annotated[
        str,
        typer.Argument(metavar="PLANT", help="A plant of `fbc list`, such as boiler; FILE.py:NAME; or a plant file."),
    ],
    inputs: Annotated[list[str] | None, typer.Option("--input", metavar="N=V", help="An input at rest.")] = None,
    step: Annotated[list[str] | None, typer.Option(metavar="N=V", help="An input's value from t = 0.")] = None,
    param: Annotated[list[str] | None, typer.Option(metavar="N=V", help="A plant parameter.")] = None,
    seconds: Annotated[float | None, typer.Option(metavar="S", help="How long; each plant has a default.")] = None,
    period: Annotated[float | None, typer.Option(metavar="P", help="Seconds between rows.")] = None,
    json: Json = False,
) -> None:
    """Run an open-loop step test in physical units, and print it as CSV.

    Example: fbc simulate boiler --input fuel=15 --step fuel=16 --seconds 1200 --period 2
    """
    from fbc_envs.errors import InputWarning
    from fbc_envs.simulation import simulate

    with results_only(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        columns = simulate(
            plant,
            inputs=assignments("--input", inputs),
            step=assignments("--step", step),
            parameters=assignments("--param", param),
            seconds=seconds,
            period=period,
        )
    caveats = [str(each.message) for each in caught if issubclass(each.category, InputWarning)]
    for caveat in caveats:
        warn(caveat)
    if json:
        print_json({"plant": plant, "signals": columns, "warnings": caveats})
    else:
        write_csv(sys.stdout, columns)
