"""A plain table of text, for the terminal, a page or Markdown."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Table:
    """Cells of text under a header."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1
    """How many leading columns are set to the left; the rest are numbers."""


def figure(value: float | None) -> str:
    """Three or four digits, without an exponent where that reads better."""
    if value is None or math.isnan(value):
        return "-"
    if value == 0 or 100 <= abs(value) < 1e7:
        return f"{value:,.0f}"
    return f"{value:.3f}" if 0.1 <= abs(value) < 10 else f"{value:#.3g}"


def markdown(table: Table) -> str:
    """The table in Markdown, in which every cell stays text."""

    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(re.sub(r"([\\|`*_<>\[\]])", r"\\\1", cell) for cell in cells) + " |"

    rule = ["---" if place < table.text_columns else "--:" for place in range(len(table.header))]
    return "\n".join([line(table.header), "| " + " | ".join(rule) + " |", *map(line, table.rows)])
