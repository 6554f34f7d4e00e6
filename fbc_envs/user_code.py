"""Load `FILE.py:Name`. This runs the file, so only what the user named in that form comes here."""

import contextlib
import hashlib
import importlib
import sys
import traceback
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fbc_envs.errors import InputError, nearest

_files: set[str] = set()
_set_aside: dict[Path, dict[str, types.ModuleType]] = {}
"""For each folder of a loaded file, its modules whose names another folder is using at present."""


def is_code(spec: str) -> bool:
    """Whether `spec` names Python code, with or without the `:Name`."""
    return spec.endswith(".py") or spec.rpartition(":")[0].endswith(".py")


def absolute(spec: str) -> str:
    """`FILE.py:Name` in a form that holds in any working directory."""
    file, _, name = spec.rpartition(":")
    if not file.endswith(".py"):
        raise InputError(f"write {spec!r} as FILE.py:NAME, with the name of a class or function in it")
    if not Path(file).is_file():
        raise InputError(f"there is no file {file}")
    return f"{Path(file).resolve()}:{name}"


@contextlib.contextmanager
def guarded(what: str) -> Iterator[None]:
    """Tell whatever a user's code raises, `sys.exit()` too, as an `InputError` that begins with `what`."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        own = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in _files]
        where = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
        raise InputError(f"{what}: {type(error).__name__}: {error}{where}") from error


def load_object(spec: str) -> Any:
    """The class, function or object that `FILE.py:Name` names. The file can import its siblings, as a script can."""
    file, _, name = spec.rpartition(":")
    path = Path(absolute(spec).rpartition(":")[0])
    with guarded(f"{file} failed to load"):
        text = path.read_bytes()
        module_name = "fbc_user_" + hashlib.sha256(bytes(path) + text).hexdigest()[:16]
        _enter(path.parent)
        if module_name not in sys.modules:
            _run(path, text, module_name)
    members = vars(sys.modules[module_name])
    if name not in members:
        raise nearest(f"name in {file}", name, (each for each in members if not each.startswith("_")))
    return members[name]


def _run(path: Path, text: bytes, module_name: str) -> None:
    module = sys.modules[module_name] = types.ModuleType(module_name)
    module.__file__ = str(path)
    _files.add(str(path))
    importlib.invalidate_caches()
    sys.path.insert(0, str(path.parent))
    try:
        exec(compile(text, path, "exec"), vars(module))
    except BaseException:
        del sys.modules[module_name]
        raise
    finally:
        sys.path.remove(str(path.parent))


def _enter(folder: Path) -> None:
    """Make `folder` the one whose siblings are imported: two users' folders may each have a `model.py`.

    It stays at the end of the import path, where it serves imports inside functions but hides no installed package.
    """
    if next(reversed(_set_aside), None) == folder and str(folder) in sys.path:
        return
    own = _set_aside.pop(folder, {})
    names = {each.name.removesuffix(".py") for each in folder.iterdir()}
    for other, aside in _set_aside.items():
        tops = {name for name in names & set(sys.modules) if _lies_in(sys.modules[name], other / name)}
        aside |= {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in tops}
    sys.modules.update(own)
    _set_aside[folder] = {}
    others = [sys.path.index(str(other)) for other in _set_aside if str(other) in sys.path]
    if str(folder) not in sys.path[: min(others, default=len(sys.path)) + 1]:
        sys.path.insert(min(others, default=len(sys.path)), str(folder))


def _lies_in(module: types.ModuleType, place: Path) -> bool:
    return getattr(module, "__file__", None) == f"{place}.py" or str(place) in list(getattr(module, "__path__", ()))
