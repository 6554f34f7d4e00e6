"""Atomic writing, and the versioned JSON that every stored format uses."""

import itertools
import json
import os
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fbc_envs.errors import InputError

PathLike = str | os.PathLike[str]
"""A path, as text or as a `Path`."""
MAX_JSON_BYTES = 64 << 20


def write_file(path: PathLike, content: str | bytes) -> Path:
    """Write a whole file or nothing: a reader, or a kill, never sees half of it."""
    target = Path(path)
    draft = target.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            # Text may quote a file name that is not UTF-8.
            draft.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from error
    return target


def holds(path: Path, content: bytes) -> bool:
    """Whether there is a readable file with these bytes in it."""
    try:
        return content in path.read_bytes()
    except OSError:
        return False


def set_aside(*paths: Path) -> list[Path]:
    """Rename those of the files that exist to NAME.earlier-N.SUFFIX, with one free N, and give their new paths."""
    for number in itertools.count(1):
        moves = {path: path.with_suffix(f".earlier-{number}{path.suffix}") for path in paths}
        if not any(map(os.path.lexists, moves.values())):
            break
    try:
        return [path.rename(new) for path, new in moves.items() if path.is_file()]
    except OSError as error:
        raise InputError(f"cannot rename {error.filename}: {error.strerror}") from error


def stamped(kind: str, version: int, fields: Mapping[str, Any]) -> dict[str, Any]:
    """`fields` under the header that names a stored format and its version."""
    return {"format": f"fbc-envs/{kind}", "version": version, **fields}


def check_stamp(document: Any, kind: str, version: int, where: object) -> dict[str, Any]:
    """`document`, if it is of this format and no newer than `version`."""
    if not isinstance(document, dict) or document.get("format") != f"fbc-envs/{kind}":
        raise InputError(f'{where} is no {kind} file: it lacks "format": "fbc-envs/{kind}"')
    found = document.get("version")
    if type(found) is not int or found < 1:
        raise InputError(f"{where} has no valid format version: {found!r}")
    if found > version:
        raise InputError(
            f"{where} has format version {found}, and this release reads up to {version}: upgrade fbc-envs"
        )
    return document


def write_json(path: PathLike, kind: str, version: int, fields: Mapping[str, Any]) -> Path:
    """Write a stored format, one top-level key a line."""
    lines = (
        f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
        for key, value in stamped(kind, version, fields).items()
    )
    return write_file(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read_json(path: PathLike, kind: str, version: int) -> dict[str, Any]:
    """Read a stored format, in UTF-8, -16 or -32, with or without a byte-order mark."""
    source = Path(path)
    try:
        if source.stat().st_size > MAX_JSON_BYTES:
            raise InputError(f"{source} is larger than {MAX_JSON_BYTES >> 20} MiB, the limit for a {kind} file")
        document = json.loads(source.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror}") from error
    except json.JSONDecodeError as error:
        raise InputError(f"{source} is not valid JSON: {error.msg}, line {error.lineno}") from error
    except (UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"{source} is not JSON in a Unicode encoding; save it as UTF-8") from error
    return check_stamp(document, kind, version, source)
