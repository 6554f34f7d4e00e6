"""Lines of `name=value` or `name:value`, as firmware prints them, laid out as a table."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

from fbc_logs.reading.cells import is_value

_NAME = r"(?<![\w.])[^\W\d][\w.]{0,60}(?: ?[(\[][^()\[\]]{0,12}[)\]])?"
_VALUE = r"\d{4}-\d\d-\d\d \d\d:[\d:.]+|[-+.]?\d(?:[^\s,;|\"}]|,(?=\d))*|[A-Za-z]+(?![\w=:])"
# A name and a colon without a value heads a group, as in "extruder: target=0 temp=21.5".
_PAIR = re.compile(rf'({_NAME})"? ?[=:][ \t]*"?({_VALUE})?')
_WORD = re.compile(r"\d+[-/.]\w+[-/.]\d+ +\d+:[^\s;|\]]*\d|\d+:[^\s;|\]]*\d(?: [AP]M)?|[^\s,;|\[\]>]*[^\s,;|\[\]>:]")
_LAST_LINES = 50


def _parse(line: str) -> tuple[str, dict[tuple[str, str], str]]:
    """The time that leads the line, if any, and the values by group and name."""
    values, group, start = {}, "", len(line)
    for match in _PAIR.finditer(line):
        if match[2] is None:
            group = match[1]
        else:
            values[group, match[1]], start = match[2], min(start, match.start())
    return next(filter(is_value, _WORD.findall(line[: min(start, 200)].replace('"', ""))), ""), values


def holds_pairs(sample: list[str]) -> bool:
    """Whether the data are named values, rather than a table with some in a column of remarks."""

    def named(line: str) -> bool:
        bare = sum(map(is_value, _WORD.findall(_PAIR.sub(" ", line))))
        count = sum(map(is_value, _parse(line)[1].values()))
        return count > 0 and (bare < 2 or count > bare + 1)

    lines = [line[:10_000] for line in sample if any(map(str.isdigit, line))][-_LAST_LINES:]
    return 2 * sum(map(named, lines)) > len(lines)


def pair_rows(sample: list[str], lines: Iterable[str]) -> tuple[Iterator[tuple[int, list[str]]], bool]:
    """A header with the names in `sample`, then the numbered lines; and whether a time leads each."""
    parsed = [(stamp, values) for stamp, values in map(_parse, sample) if values]
    stamped = 2 * sum(bool(stamp) for stamp, _ in parsed[-_LAST_LINES:]) > len(parsed[-_LAST_LINES:])
    keys = dict.fromkeys(
        key for stamp, values in parsed if stamp or not stamped for key in values if is_value(values[key])
    )
    uses = Counter(name for _, name in keys)

    def rows() -> Iterator[tuple[int, list[str]]]:
        yield 0, ["time"] * stamped + [f"{group}.{name}" if group and uses[name] > 1 else name for group, name in keys]
        for number, line in enumerate(lines, 1):
            stamp, values = _parse(line)
            if not keys.keys().isdisjoint(values):
                yield number, [stamp] * stamped + [values.get(key, "") for key in keys]

    return rows(), stamped
