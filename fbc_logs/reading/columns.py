"""Decides which columns hold the time and each signal, or shows the choices."""

import difflib
import re
from collections.abc import Mapping, Sequence

from fbc_envs.errors import InputError
from fbc_logs.reading.cells import tidy
from fbc_logs.reading.layout import Column

_ROLE_WORDS = {
    "input": {"input", "u", "mv", "op", "fuel", "heater", "burner", "valve", "power", "feed"},
    "output": {"output", "y", "pv", "temperature", "temp", "measurement", "measured"},
    "setpoint": {"setpoint", "sp", "sv", "set", "target", "reference"},
}
_TIME_WORDS = {"time", "timestamp", "datetime", "epoch", "elapsed", "zeit", "czas", "temps"}
_TIME_NAMES = {"t", "tout", "ts", "date", "s", "sec", "secs", "seconds", "ms", "millis", "minutes", "hours"}
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")


def words(name: str) -> list[str]:
    """The lower-case words of a name such as InputGasRate, time_ms or TIC101.PV."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def find_column(columns: Sequence[Column], wanted: str, option: str) -> Column:
    """The column with this name (in any case, with or without its unit) or 1-based number."""
    wanted = " ".join(tidy(wanted).split())
    if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= len(columns):
        return columns[int(wanted) - 1]
    matches = named(columns, wanted)
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(f"{option} {wanted!r} is ambiguous. Give a number: {_listed(matches)}.")
    names = {column.name.casefold(): column.name for column in columns if column.header}
    close = difflib.get_close_matches(wanted.casefold(), names, n=1)
    hint = f" Did you mean {names[close[0]]!r}?" if close else ""
    raise InputError(f"{option}: no column {wanted!r}.{hint} The columns are {_listed(columns)}.")


def named(columns: Sequence[Column], wanted: str) -> list[Column]:
    """The columns of this name: exactly, or else in any case, or else without their unit."""
    folded = wanted.casefold()
    return (
        [column for column in columns if column.header == wanted]
        or [column for column in columns if column.header.casefold() == folded]
        or [column for column in columns if column.name.casefold() == folded]
    )


def _listed(columns: Sequence[Column]) -> str:
    more = f" and {len(columns) - 30} more" if len(columns) > 30 else ""
    return ", ".join(map(str, columns[:30])) + more


def time_candidates(columns: Sequence[Column]) -> list[Column]:
    """The columns whose name or content says that they tell the time."""
    by_name = {column.name.casefold(): column for column in columns}
    if "_time" in by_name:  # InfluxDB's `_start` and `_stop` only bound the query.
        return [by_name["_time"]]
    for parts in (_CALENDAR, _CALENDAR[3:]):
        if all(part in by_name for part in parts):
            dates = [column for column in columns if column.kind == "stamp" and len(parts) == 3]
            return dates[:1] + [by_name[part] for part in parts]
    return [column for column in columns if column.kind == "stamp" or _is_named_time(column)]


def _is_named_time(column: Column) -> bool:
    if column.kind in ("text", "blank") or column.name == "T":  # a capital T is a temperature
        return False
    return column.name.casefold() in _TIME_NAMES or bool(_TIME_WORDS.intersection(words(column.name)))


def time_columns(columns: Sequence[Column], wanted: str | None) -> list[Column]:
    """The one or more columns that together make a time stamp."""
    if wanted is None:
        found = time_candidates(columns)
        split_stamp = len(found) == 2 and {"date"} < {c.name.casefold() for c in found}
        if len(found) == 1 or split_stamp or (found and found[-1].name.casefold() == "second"):
            return sorted(found, key=lambda column: column.name.casefold() != "date")
        problem = "several columns may hold the time" if found else "no time column is evident"
        raise InputError(
            f"{problem}. Give --time (several as 1,2), or --period if there is none. "
            f"The choices are {_listed(found or columns)}."
        )
    if named(columns, tidy(wanted)):
        return [find_column(columns, wanted, "--time")]
    span = re.fullmatch(r"(\d{1,4})-(\d{1,4})", wanted.strip())
    if span and int(span[1]) <= int(span[2]):
        parts = [str(number) for number in range(int(span[1]), int(span[2]) + 1)]
    else:
        parts = re.split(r"[,+]", wanted)
    return [find_column(columns, part, "--time") for part in parts]


def signal_columns(
    columns: Sequence[Column], wanted: Mapping[str, str | None], time: Sequence[Column]
) -> dict[str, Column]:
    """A column for each role ("input", "output", "setpoint"); None asks for the evident one."""
    chosen: dict[str, Column] = {}
    for role, name in wanted.items():
        if name is not None:
            column = find_column(columns, name, _option(role))
            if column in time or column in chosen.values():
                raise InputError(f"{_option(role)}: column {column} is already in use for something else.")
            chosen[role] = column
    taken = [*time, *chosen.values(), *time_candidates(columns)]
    free = [column for column in columns if column.kind == "number" and column not in taken]
    late = [column for column in columns if column.kind == "blank" and column not in taken]  # a sensor that was down
    missing = [role for role in wanted if role not in chosen]
    for role in list(missing):
        matches = [each for each in free if _role_of(each) == role] or [each for each in late if _role_of(each) == role]
        if len(matches) == 1:
            chosen[role] = matches[0]
            free = [column for column in free if column not in matches]
            missing.remove(role)
    if len(missing) == len(free) == 1 and _role_of(free[0]) is None:
        chosen[missing.pop()] = free[0]
    if missing:
        options = " and ".join(map(_option, missing))
        raise InputError(
            f"it is not evident which column is the {' and which the '.join(missing)}. "
            f"Give {options} by name or number. The columns are {_listed(columns)}."
        )
    return {role: chosen[role] for role in wanted}


def _option(role: str) -> str:
    return "--" + role.split()[0].replace("_", "-")  # "disturbance 2" is given by --disturbance too


def _role_of(column: Column) -> str | None:
    used = set(words(column.name))
    roles = [role for role, vocabulary in _ROLE_WORDS.items() if used & vocabulary]
    if "setpoint" in roles:  # "Temperature set point" is no temperature
        return "setpoint"
    if {"controller", "output"} <= used:
        return "input"
    return roles[0] if len(roles) == 1 else None
