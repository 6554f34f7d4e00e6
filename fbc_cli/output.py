"""What the subcommands print: results on standard output, warnings and progress on standard error."""

import contextlib
import csv
import json
import math
import re
import shutil
import sys
import textwrap
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TextIO


def _plain(value: Any) -> Any:
    """`value` in JSON's own types. JSON has no NaN or infinity, so they become null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(document: Mapping[str, Any]) -> None:
    """The one document of `--json`."""
    print(json.dumps(_plain(document), default=str))


def _width() -> int:
    """The terminal's columns, or those of $COLUMNS, or 80."""
    return shutil.get_terminal_size().columns


def print_text(text: str, lead: str = "") -> None:
    """A paragraph, in lines that fit the terminal and are short enough to read. It hangs from `lead`."""
    wrapper = textwrap.TextWrapper(min(_width(), 100), break_on_hyphens=False, break_long_words=False)
    wrapper.initial_indent, wrapper.subsequent_indent = lead, " " * len(lead)
    print(wrapper.fill(text), flush=True)


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1) -> None:
    """A table whose first `text_columns` are set to the left. Cells are never read as markup, and never cut.

    Where its numbers do not fit the terminal, they go on in further tables, each of which repeats the first column.
    """
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    widths = [max(map(len, column)) + 2 for column in zip(header, *rows, strict=True)]
    parts = [list(range(min(text_columns + 1, len(header))))]
    for place in range(len(parts[0]), len(header)):
        if sum(widths[each] for each in (*parts[-1], place)) - 2 > _width():
            parts.append([0])
        parts[-1].append(place)
    console = Console(width=_width())
    for part in parts:
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0))
        for place in part:
            table.add_column(Text(header[place]), justify="left" if place < text_columns else "right", overflow="fold")
        for row in rows:
            table.add_row(*(Text(row[place]) for place in part))
        console.print(*[""] * (part is not parts[0]), table)


def write_csv(file: TextIO, columns: Mapping[str, Sequence[float] | Any]) -> None:
    """Columns of numbers under their names. A name that a spreadsheet would run as a formula gets a leading `'`."""
    writer = csv.writer(file, lineterminator="\n")
    # A name is quoted whole only where it holds a comma, so the spreadsheet may also start a cell after ; or a tab.
    writer.writerow(re.sub(r"(^|[;\t\r])(?=[ \"]*[=+@-])", r"\1'", name) for name in columns)
    writer.writerows([f"{value:.10g}" for value in row] for row in zip(*columns.values(), strict=True))


def printable(text: str) -> str:
    """`text` with the bytes of a file name that is not UTF-8 written as escapes."""
    return text.encode(errors="backslashreplace").decode()


def warn(message: str) -> None:
    """One line on standard error."""
    print(f"fbc: warning: {printable(message)}", file=sys.stderr)


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Print each distinct `InputWarning` once, through `warn`. Other warnings keep Python's form."""
    usual, said = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *place: Any) -> None:
        from fbc_envs.errors import InputWarning  # It loads NumPy, for which `--help` must not wait.

        if not issubclass(category, InputWarning):
            usual(message, category, *place)
        elif (line := " ".join(str(message).splitlines())) not in said:
            said.add(line)
            warn(line)

    with warnings.catch_warnings():
        warnings.showwarning = show  # type: ignore[assignment]
        yield


@contextlib.contextmanager
def progress(description: str) -> Iterator[Callable[[int, int], None]]:
    """A progress bar, on a terminal only. Call what it gives with (done, total)."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        job = bar.add_task(escape(description), total=None)
        yield lambda done, total: bar.update(job, completed=done, total=total)


def clear_progress() -> None:
    """Have the progress bar give up its line, before results are printed while it runs."""
    if sys.stderr.isatty():
        print("\r\033[K", end="", file=sys.stderr, flush=True)


@contextlib.contextmanager
def results_only() -> Iterator[None]:
    """Send whatever a user's controller or a library prints to standard error, so that `--json` stays clean.

    What they write to the descriptor itself goes there anyway; see `streams.reserved_output`.
    """
    with contextlib.redirect_stdout(sys.stderr):
        yield
