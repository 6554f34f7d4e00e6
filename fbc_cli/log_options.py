"""The arguments that tell `fbc fit` and `fbc monitor` how to read a log."""

from pathlib import Path
from typing import Annotated

import typer

LogFile = Annotated[Path, typer.Argument(metavar="LOG", help="A text file such as CSV, or xlsx or .mat; up to 1 GB.")]
Output = Annotated[str | None, typer.Option(metavar="C", help="The measured column or tag, by name or 1-based number.")]
Setpoint = Annotated[str | None, typer.Option(metavar="C", help="The set point's column.")]
Time = Annotated[str | None, typer.Option(metavar="C", help="The time column; several as Date,Time or 1-6.")]
Period = Annotated[float | None, typer.Option(metavar="P", help="Seconds between rows, in place of a time column.")]
TimeUnit = Annotated[str | None, typer.Option(metavar="UNIT", help="Of a numeric time: ns, us, ms, s, min, h or d.")]
DateOrder = Annotated[str | None, typer.Option(metavar="dmy|mdy|ymd", help="The order in a date such as 01/02/2024.")]
Decimal = Annotated[str | None, typer.Option(metavar="point|comma", help="The decimal mark.")]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="The text encoding, such as cp1250.")]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="A workbook's sheet, or a .mat file's struct.")]
