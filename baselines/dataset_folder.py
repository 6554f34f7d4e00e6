"""Puts a data set into a folder of Minari's, whole or not at all."""

import contextlib
import itertools
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

from filelock import FileLock

from fbc_envs.files import write_file

_DRAFT = ".fbc-draft-"


@contextlib.contextmanager
def draft_in(root: Path) -> Iterator[Path]:
    """A hidden folder to write in. It is removed at the end, or by the next run if this process is killed."""
    root.mkdir(parents=True, exist_ok=True)
    for abandoned in root.glob(_DRAFT + "?" * 32):
        with contextlib.suppress(OSError), _held(abandoned):  # A running process keeps its lock.
            pass
    with _held(draft := root / f"{_DRAFT}{uuid.uuid4().hex}"):
        draft.mkdir()
        yield draft


@contextlib.contextmanager
def _held(draft: Path) -> Iterator[None]:
    """Lock a draft, or raise `TimeoutError`; and remove it afterwards."""
    lock = FileLock(f"{draft}.lock", timeout=0)
    lock.acquire()
    try:
        yield
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        lock.release()
        Path(lock.lock_file).unlink(missing_ok=True)


def check_room(file: Path, more: int) -> None:
    """Raise `OSError` unless the file can grow by `more` bytes. HDF5 does not survive a write that fails."""
    size = file.stat().st_size
    try:
        with file.open("ab") as end:
            end.write(bytes(more))
    finally:
        os.truncate(file, size)


def publish(draft: Path, stem: str, label: Callable[[str], None]) -> str:
    """Move a draft to the next free version of `stem`, and give that id. `label` writes the id into the draft."""
    root = draft.parent
    for namespace in Path(stem).parents[:-1]:
        if not (marker := root / namespace / "namespace_metadata.json").exists():
            write_file(marker, "{}")
    for version in itertools.count():
        dataset = f"{stem}-v{version}"
        if not os.path.lexists(root / dataset):
            label(dataset)
            try:
                draft.rename(root / dataset)
                break
            except OSError:
                if not os.path.lexists(root / dataset):  # Otherwise another run has just taken this version.
                    raise
    return dataset
