"""InfluxDB's exports, annotated CSV and line protocol, laid out as one plain table."""

import re
from collections.abc import Iterable, Iterator, Sequence

from fbc_logs.reading.cells import tidy

KEY_SEPARATOR = "\x1f"
"""Joins the field, the measurement and the tags that together name a series."""
_NO_PART_OF_KEY = {"", "result", "table", "_start", "_stop", "_time", "_value", "time", "value"}
_GROUPED = ["name", "tags", "time", "value"]  # what InfluxQL gives for GROUP BY
_TEXT = r"(?:\\.|[^\\ ,=])+"
_FIELD = re.compile(rf'({_TEXT})=("(?:\\.|[^\\"])*"|[^\s,"]+)')
_POINT = re.compile(
    rf"({_TEXT})((?:,{_TEXT}={_TEXT})*) +((?:{_FIELD.pattern},)*{_FIELD.pattern}) +(?P<time>\d{{9,19}})"
)
_LONGEST_POINT = 10_000  # characters
_STATES = {"t": "true", "f": "false"}


def _folded(cells: Sequence[str]) -> list[str]:
    return [tidy(cell).casefold() for cell in cells]


def is_influx_header(cells: Sequence[str]) -> bool:
    """Whether the row heads a table of a query's result."""
    names = _folded(cells)
    return "_time" in names or names == _GROUPED


def influx_rows(rows: Iterator[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
    """The tables of a query's result under one header, from the first header on. Each may have columns of its own."""
    first: list[str] = []
    names: list[str] = []
    for line, cells in rows:
        if not any(cells) or cells[0].startswith("#"):
            continue
        if "time" in "".join(cells).casefold() and is_influx_header(cells):
            names = _folded(cells)
            time, value = ("time", "value") if names == _GROUPED else ("_time", "_value")
            key = [place for place, name in enumerate(names) if name not in _NO_PART_OF_KEY]
            if not first:
                first = [time, "", value] if value in names and key else names
                yield line, cells if first is names else [time, "tag", value]
            places = [names.index(name) if name and name in names else None for name in first]
        elif len(cells) < len(names) or any(cells[len(names) :]):
            yield line, _damaged(len(first), " ".join(cells))
        elif first:
            row = ["" if place is None else cells[place] for place in places]
            if first == [time, "", value]:
                parts = [cells[place] for place in key]
                row[1] = _key([parts[0], *_tag_values(parts[1])] if names == _GROUPED else parts)
            yield line, row


def _damaged(width: int, text: str) -> list[str]:
    """A row with a cell too many, so that it is dropped and counted."""
    return [*[""] * width, text]


def _key(parts: Iterable[str]) -> str:
    return KEY_SEPARATOR.join(filter(None, map(tidy, parts)))


def _tag_values(tags: str) -> list[str]:
    return [_unescaped(value) for value in re.findall(r"=((?:\\.|[^\\,])*)", tags)]


def _unescaped(text: str) -> str:
    return re.sub(r"\\([ ,=])", r"\1", text)


def _point(line: str) -> re.Match[str] | None:
    return _POINT.fullmatch(tidy(line)) if len(line) < _LONGEST_POINT else None


def is_line_protocol(sample: list[str]) -> bool:
    """Whether most lines are points: a measurement with its tags, then fields, then an epoch time."""
    lines = [line for line in sample if line.strip() and not line.startswith("#")][-50:]
    return 2 * sum(_point(line) is not None for line in lines) > len(lines)


def point_rows(lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
    """A header, then a row for each field of each point."""
    yield 0, ["time", "tag", "value"]
    for number, line in enumerate(lines, 1):
        if point := _point(line):
            series = [_unescaped(point[1]), *_tag_values(point[2])]
            for field, value in _FIELD.findall(point[3]):
                plain = _STATES.get(value.lower()) or re.sub(r"(?<=\d)[iu]$", "", value).strip('"')
                yield number, [point["time"], _key([_unescaped(field), *series]), plain]
        elif "=" in line and not line.startswith("#"):
            yield number, _damaged(3, line)
