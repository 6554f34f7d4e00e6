"""Logs with one row for each tag and time, as historians and time-series databases write them."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fbc_logs.reading.cells import tidy
from fbc_logs.reading.columns import named, signal_columns, words
from fbc_logs.reading.influx import KEY_SEPARATOR
from fbc_logs.reading.layout import Column, new_column

_TAG_WORDS = {"tag", "tagname", "entity", "name", "point", "variable", "signal", "sensor", "channel", "item", "field"}
_VALUE_WORDS = {"value", "val", "state", "reading"}
_MOST_CANDIDATES = 6


def tag_columns(columns: Sequence[Column], wanted: Mapping[str, str | None], time: Sequence[Column]) -> list[Column]:
    """The column of values, then those that may hold the tags, the likeliest first; none for an ordinary table."""
    if any(name and (name.isdecimal() or named(columns, tidy(name))) for name in wanted.values()):
        return []
    rest = [column for column in columns if column not in time]
    numbers = [column for column in rest if column.kind == "number"]
    values = [column for column in rest if _VALUE_WORDS.issuperset(words(column.name) or [""])]
    values = [column for column in values if column in numbers] or values or (numbers if any(wanted.values()) else [])
    tags = [column for column in rest if column.kind == "text" and column not in values]
    tags.sort(key=lambda column: _TAG_WORDS.isdisjoint(words(column.name)))
    return [*values, *tags[:_MOST_CANDIDATES]] if tags and len(values) == 1 else []


def by_tag(
    candidates: Mapping[Column, list[str]], cells: list[str], wanted: Mapping[str, str | None]
) -> tuple[dict[str, Column], dict[str, list[str]], dict[str, NDArray[np.bool_]]]:
    """For each role: its tag as a column, that column's cells, and the rows that belong to it.

    Of the `candidates`, the tags are in the first that holds a wanted name, or else in the first that varies.
    """
    asked = {tidy(name).casefold() for name in wanted.values() if name}

    def merit(column: Column) -> tuple[bool, bool]:
        distinct = {tidy(tag).casefold() for tag in set(candidates[column])} - {"", column.header.casefold()}
        return not asked.isdisjoint(distinct), len(distinct) > 1

    codes, keys = pd.factorize(np.array([tidy(tag) for tag in candidates[max(candidates, key=merit)]], dtype=object))
    tags = [new_column(code, name, "", "number") for code, name in enumerate(_names(list(keys), asked))]
    chosen = signal_columns(tags, wanted, [])
    present = {role: codes == column.index for role, column in chosen.items()}
    values = np.array(cells, dtype=object)
    return chosen, {role: np.where(rows, values, "").tolist() for role, rows in present.items()}, present


def _names(keys: list[str], asked: Collection[str]) -> list[str]:
    """A key of several parts is named by an asked part that no other key has, or else by all that set it apart."""
    series = [key.split(KEY_SEPARATOR) for key in keys]
    whole = [set(parts) for parts in series if any(parts)]
    shared = set.intersection(*whole) if len(whole) > 1 else set()
    holders = {name: sum(name in map(str.casefold, parts) for parts in whole) for name in asked}
    return [
        next((part for part in parts if holders.get(part.casefold()) == 1), None)
        or " ".join([part for part in parts if part not in shared] or parts)
        for parts in series
    ]
