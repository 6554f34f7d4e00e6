"""Compiled code on disk: one file for each function and signature, named by all that went into it.

Numba's own cache notices only edits to the function's own file, and lets a damaged file or a full disk end the work.
"""

import contextlib
import hashlib
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, compiler, serialize
from numba.misc.appdirs import user_cache_dir

from fbc_envs.errors import InputError
from fbc_envs.files import write_file
from fbc_envs.runtime.digest import digest, hashed

_CHECKSUM_BYTES = 32


def folders() -> list[Path]:
    """Where compiled code is looked for. It is written to the first that takes it."""
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, "fbc-envs")]
    return [Path(user_cache_dir("fbc-envs", appauthor=False)), Path(__file__).with_name("__pycache__")]


class Cache(caching.NullCache):  # type: ignore[misc]
    """What a Numba dispatcher asks before it compiles, and tells afterwards."""

    def __init__(self, function: Callable[..., Any], options: object) -> None:
        self._function, self._options = function, options
        self._files: dict[Any, str] = {}

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        content = digest(self._function)
        if content is None:
            return None
        tools = sys.version, np.__version__, numba.__version__, numba.config.BOUNDSCHECK, numba.config.OPT
        name = hashed([content, self._options, sig, *tools, target_context.codegen().magic_tuple()])
        # This also names the machine code's symbols, which must differ among all that one process may load.
        self._function.__qualname__ = f"{self._function.__name__}_{name}"
        self._files[sig] = f"{self._function.__name__.strip('<>')}-{name}.nbc"
        for folder in folders():
            with contextlib.suppress(Exception):  # Whatever is wrong with a file, compiling mends it.
                stored = (folder / self._files[sig]).read_bytes()
                checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                if hashlib.sha256(payload).digest() == checksum:
                    signature, parts = pickle.loads(payload)
                    if signature == sig:
                        return compiler.CompileResult._rebuild(target_context, *parts)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        file = self._files.pop(sig, None)
        if file is None or cres.lifted or cres.library.has_dynamic_globals:
            return
        payload = serialize.dumps((sig, cres._reduce()))
        for folder in folders():
            with contextlib.suppress(InputError):
                write_file(folder / file, hashlib.sha256(payload).digest() + payload)
                return
