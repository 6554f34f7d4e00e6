"""The public names with their docstrings, from which the reference page is made.

`python docs/docstrings.py` lists those that have none.
"""

import ast
import dataclasses
import functools
import importlib
import inspect
import itertools
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

PUBLIC = (
    "fbc_envs",
    "fbc_envs.sb3",
    "fbc_envs.cfb",
    "fbc_envs.authoring",
    "baselines",
    "fbc_logs",
    "tuning",
    "leaderboards",
    "leaderboards.samplers",
)
PACKAGES = {name.partition(".")[0] for name in PUBLIC}


class Entry(NamedTuple):
    name: str
    signature: str
    text: str


def _signature(member: Any, skipped: int = 0) -> str:
    """Names and plain defaults alone, which read the same under every Python."""
    try:
        parameters = list(inspect.signature(member).parameters.values())[skipped:]
    except (TypeError, ValueError):  # a constant, or an exception class
        return ""
    shown = []
    for each in parameters:
        plain = each.default is each.empty or isinstance(each.default, int | float | str | None)
        shown.append(each.replace(annotation=each.empty, default=each.default if plain else ...))
    return str(inspect.Signature(shown)).replace("Ellipsis", "...")


@functools.cache
def _classes(module: str) -> dict[str, ast.ClassDef]:
    tree = ast.parse(inspect.getsource(sys.modules[module]))
    return {node.name: node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)}


def _attributes(body: list[ast.stmt], on_self: bool = False) -> Iterator[tuple[str, str]]:
    """Each declared attribute with the string below it. One that is only assigned counts if it has such a string."""
    for statement, after in itertools.pairwise([*body, None]):
        if isinstance(statement, ast.FunctionDef) and statement.name == "__init__":
            yield from _attributes(statement.body, on_self=True)
        if not isinstance(statement, ast.Assign | ast.AnnAssign):
            continue
        target = statement.targets[0] if isinstance(statement, ast.Assign) else statement.target
        name = getattr(target, "attr" if on_self else "id", "_")
        text = getattr(after.value, "value", "") if isinstance(after, ast.Expr) else ""
        text = inspect.cleandoc(text) if isinstance(text, str) else ""
        if text or (isinstance(statement, ast.AnnAssign) and not on_self):
            yield name, text


def members(kind: type) -> list[Entry]:
    """The public methods and attributes that this project gives a class, those of its private bases included."""
    found: dict[str, Entry] = {}
    for base in (each for each in reversed(kind.__mro__) if each.__module__.partition(".")[0] in PACKAGES):
        for name, text in _attributes(_classes(base.__module__)[base.__name__].body):
            found[name] = Entry(name, "", text or found.get(name, Entry(name, "", "")).text)
        for name, member in vars(base).items():
            if isinstance(member, property | functools.cached_property):
                found[name] = Entry(name, "", inspect.cleandoc(member.__doc__ or ""))
            elif isinstance(member, classmethod | staticmethod) or inspect.isfunction(member):
                bound = getattr(kind, name)
                found[name] = Entry(name, _signature(bound, inspect.isfunction(member)), inspect.getdoc(bound) or "")
    for field in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
        if "note" in field.metadata:  # A physical parameter.
            found[field.name] = Entry(field.name, "", f"In {field.metadata['unit']}: {field.metadata['note']}.")
    return [entry for name, entry in found.items() if not name.startswith("_")]


def entries(module_name: str) -> Iterator[tuple[Entry, list[Entry]]]:
    """Each name in a module's `__all__`, with its members if it is a class."""
    module = importlib.import_module(module_name)
    for name in module.__all__:
        member = getattr(module, name)
        ours = getattr(member, "__module__", "").partition(".")[0] in PACKAGES
        text = inspect.cleandoc(member.__doc__ or "") if ours else "A type, for annotations."
        own = "" if text.startswith(f"{name}(") else text  # A dataclass or a named tuple writes that for itself.
        yield (
            Entry(name, _signature(member) if ours else "", own),
            members(member) if ours and isinstance(member, type) else [],
        )


def reference() -> str:
    parts = []
    for module_name in PUBLIC:
        parts += [f"## {module_name}", inspect.getdoc(importlib.import_module(module_name))]
        for entry, inside in entries(module_name):
            parts += [f"### {entry.name}", f"`{entry.name}{entry.signature}`", entry.text]
            listed = (f"- `{each.name}{each.signature}`: {each.text}".replace("\n", "\n  ") for each in inside)
            parts.append("\n".join(line.rstrip() for item in listed for line in item.splitlines()))
    return "\n\n".join(filter(None, parts))


def undocumented(module_name: str) -> Iterator[str]:
    """The public names and members of a module that have no docstring."""
    for entry, inside in entries(module_name):
        if not entry.text:
            yield entry.name
        yield from (f"{entry.name}.{each.name}" for each in inside if not each.text)


if __name__ == "__main__":
    for public in PUBLIC:
        print(f"{public}: {', '.join(undocumented(public)) or 'all documented'}")
