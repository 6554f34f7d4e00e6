"""Optuna's journal file, with a way of appending that is quick and survives a killed writer."""

import contextlib
import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import filelock
from optuna.storages.journal import JournalFileBackend

from fbc_envs.errors import InputError


class JournalFile(JournalFileBackend):
    """Optuna's own lock is a file, which a killed writer leaves behind to block the rest for 30 s; ours dies with it.

    Optuna also waits for the disk after each of a trial's eight entries. Here only the one with its result does, which
    takes the earlier ones with it.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(str(path))
        self._path = path

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        lines = "".join(json.dumps(log, separators=(",", ":")) + "\n" for log in logs)
        try:
            self._append(lines, durably=any(log.get("values") for log in logs))
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {error.strerror}. Finished trials are kept") from error

    def _append(self, lines: str, durably: bool) -> None:
        with self._path.open("a+b") as file:
            with self._alone_on(file):
                if file.seek(max(file.seek(0, os.SEEK_END) - 1, 0)) and file.read(1) != b"\n":
                    file.seek(0)  # Its writer died within the last line, and a line appended to that would be lost.
                    file.truncate(file.read().rfind(b"\n") + 1)
                file.write(lines.encode())
                file.flush()
            if durably:
                os.fsync(file.fileno())

    @contextlib.contextmanager
    def _alone_on(self, file: BinaryIO) -> Iterator[None]:
        if sys.platform == "win32":
            with filelock.FileLock(f"{self._path}.locks/append"):
                yield
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX)  # It waits without polling, and costs far less than filelock.
            try:
                yield
            finally:
                fcntl.flock(file, fcntl.LOCK_UN)
