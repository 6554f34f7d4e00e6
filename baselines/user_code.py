"""Load `file.py:Name`. This runs the file, so only what the user named in that form comes here."""

import hashlib
import importlib.util
import sys
from pathlib import Path
from typing import Any

from fbc_envs.errors import InputError, nearest


def is_code(spec: str) -> bool:
    """Whether `spec` names Python code, with or without the `:Name`."""
    return spec.endswith(".py") or spec.rpartition(":")[0].endswith(".py")


def load_object(spec: str) -> Any:
    """The class, function or object that `file.py:Name` names. The file's folder is not put on the import path."""
    file, _, name = spec.rpartition(":")
    if not file.endswith(".py"):
        raise InputError(f"write {spec!r} as FILE.py:NAME, with the name of a class or function in it")
    path = Path(file).resolve()
    if not path.is_file():
        raise InputError(f"there is no file {file}")
    module_name = "fbc_user_" + hashlib.sha256(bytes(path) + path.read_bytes()).hexdigest()[:16]
    if module_name not in sys.modules:
        found = importlib.util.spec_from_file_location(module_name, path)
        assert found is not None and found.loader is not None
        sys.modules[module_name] = importlib.util.module_from_spec(found)
        try:
            found.loader.exec_module(sys.modules[module_name])
        except (Exception, SystemExit) as error:
            del sys.modules[module_name]
            raise InputError(f"{file} failed to load: {type(error).__name__}: {error}") from error
    members = vars(sys.modules[module_name])
    if name not in members:
        raise nearest(f"name in {file}", name, (each for each in members if not each.startswith("_")))
    return members[name]
