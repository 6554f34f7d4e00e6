"""Load `FILE.py:Name`. This runs the file, so only what the user named in that form comes here."""

import contextlib
import hashlib
import importlib.util
import sys
import sysconfig
import threading
import time
import traceback
import types
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

from fbc_envs.errors import InputError, nearest

LOADING = threading.RLock()
"""Held while a file runs, so that no other thread meets it half loaded."""
_STANDARD_LIBRARY, _PROJECT = Path(sysconfig.get_path("stdlib")), Path(__file__).parents[1]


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


def is_installed(module_name: str) -> bool:
    """Whether a module comes with Python, an installed package or this project. Its place decides, not its name."""
    package = sys.modules.get(module_name.partition(".")[0])
    members = getattr(package, "__dict__", {})
    place = members.get("__file__") or next(iter(members.get("__path__", ())), None)
    if place is None:  # It is built in, or else typed in, as in a notebook.
        return members.get("__spec__") is not None
    path = Path(place)
    ours = path.name == "__init__.py" and path.parent.parent == _PROJECT
    return ours or path.is_relative_to(_STANDARD_LIBRARY) or bool({"site-packages", "dist-packages"} & {*path.parts})


@contextlib.contextmanager
def guarded(what: str) -> Iterator[None]:
    """Tell whatever a user's code raises, `sys.exit()` too, as an `InputError` that begins with `what`."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        own = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in _named_files]
        where = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
        raise InputError(f"{what}: {type(error).__name__}: {error}{where}") from error


def load_object(spec: str) -> Any:
    """The class, function or object that `FILE.py:Name` names.

    The file can import its siblings, as a script can. It runs once, and again after it or a sibling was edited.
    """
    file, _, name = spec.rpartition(":")
    path = Path(absolute(spec).rpartition(":")[0])
    with LOADING, guarded(f"{file} failed to load"):
        text = path.read_bytes()
        module_name = "fbc_user_" + hashlib.sha256(bytes(path) + text).hexdigest()[:16]
        folder = _enter(path.parent)
        folder.forget_if_edited()
        if module_name not in sys.modules:
            folder.loaded.add(module_name)
            _run(path, text, module_name)
            folder.stamps = {file: _stamp(file) for file in folder.files()} | folder.stamps
        members = vars(sys.modules[module_name])
    if name not in members:
        raise nearest(f"name in {file}", name, (each for each in members if not each.startswith("_")))
    return members[name]


@dataclass
class _Folder:
    """The modules that came from the folder of a user's file."""

    path: Path
    loaded: set[str] = field(default_factory=set)
    """The module names of the files that the user named."""
    aside: dict[str, types.ModuleType] = field(default_factory=dict)
    """Its siblings whose names another folder is using at present."""
    stamps: dict[str, tuple[int, int]] = field(default_factory=dict)
    checked: int = field(default_factory=time.time_ns)

    def names(self) -> set[str]:
        return {each.name.removesuffix(".py") for each in self.path.iterdir()}

    def imported(self, names: set[str]) -> list[str]:
        """Those of these modules, with their submodules, that were imported from here."""
        tops = {name for name in names & set(sys.modules) if _lies_in(name, self.path) and not is_installed(name)}
        return [name for name in list(sys.modules) if name.partition(".")[0] in tops] if tops else []

    def files(self) -> dict[str, types.ModuleType]:
        """Its imported siblings by their files."""
        modules = (sys.modules[name] for name in self.imported(self.names()))
        return {module.__file__: module for module in modules if getattr(module, "__file__", None)}  # type: ignore[misc]

    def forget_if_edited(self) -> None:
        """Drop all its modules if a sibling has changed, since any of them may hold what it imported from that one."""
        files, known, since, self.checked = self.files(), self.stamps, self.checked, time.time_ns()
        self.stamps = {file: _stamp(file) for file in files}
        # A sibling that is met for the first time was imported by a function, and perhaps edited after that.
        edited = [
            file
            for file, stamp in self.stamps.items()
            if (stamp != known[file] if file in known else since < stamp[0] < self.checked)
        ]
        if edited:
            for file in edited:  # Python's own check of its bytecode misses an edit within the same second.
                with contextlib.suppress(OSError):
                    Path(importlib.util.cache_from_source(file)).unlink()
            for name in [*self.imported(self.names()), *self.loaded]:
                sys.modules.pop(name, None)
            self.loaded, self.stamps = set(), {}


_folders: list[_Folder] = []
"""The one that was used last comes first."""
_named_files: set[str] = set()


class _LateImports:
    """Finds the siblings that a function imports when it is called. It is asked last, so it hides no package."""

    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(each.path) for each in _folders]) if path is None else None


def _enter(path: Path) -> _Folder:
    """Make `path` the folder whose siblings are imported: two users' folders may each have a `model.py`."""
    if _folders and _folders[0].path == path:
        return _folders[0]
    if _LateImports not in sys.meta_path:
        sys.meta_path.append(_LateImports)
    folder = next((each for each in _folders if each.path == path), None) or _Folder(path)
    _folders[:] = [folder, *(each for each in _folders if each is not folder)]
    names = folder.names()
    for other in _folders[1:]:
        other.aside |= {name: sys.modules.pop(name) for name in other.imported(names)}
    sys.modules.update(folder.aside)
    folder.aside = {}
    return folder


def _run(path: Path, text: bytes, module_name: str) -> None:
    module = sys.modules[module_name] = types.ModuleType(module_name)
    module.__file__ = str(path)
    _named_files.add(str(path))
    importlib.invalidate_caches()
    sys.path.insert(0, str(path.parent))
    try:
        exec(compile(text, path, "exec"), vars(module))
    except BaseException:
        sys.modules.pop(module_name, None)
        raise
    finally:
        sys.path.remove(str(path.parent))


def _stamp(file: str) -> tuple[int, int]:
    try:
        status = Path(file).stat()
    except OSError:
        return 0, -1
    return status.st_mtime_ns, status.st_size


def _lies_in(name: str, folder: Path) -> bool:
    members, place = getattr(sys.modules[name], "__dict__", {}), str(folder / name)
    return members.get("__file__") == f"{place}.py" or place in list(members.get("__path__", ()))
