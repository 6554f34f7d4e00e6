"""Standard output carries results alone, and its failures are no tracebacks."""

import contextlib
import errno
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

_STDOUT, _STDERR = 1, 2
_READER_LEFT = (errno.EPIPE, errno.EINVAL) if sys.platform == "win32" else (errno.EPIPE,)


class _Results:
    """When the reader has had enough, as `head` has, the rest is dropped, and the command ends with its true status."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
        except UnicodeEncodeError:  # Units such as °C on a console that lacks them, or a Latin-1 file name.
            self.write(text.encode(self.encoding, "replace").decode(self.encoding))
        except OSError as error:
            self._give_up(error)
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        from fbc_envs.errors import InputError

        with Path(os.devnull).open("wb") as nowhere:  # What is still buffered would fail again at the exit.
            os.dup2(nowhere.fileno(), self._stream.fileno())
        if error.errno not in _READER_LEFT:
            raise InputError(f"cannot write to standard output: {error.strerror}") from None


@contextlib.contextmanager
def guarded_output() -> Iterator[None]:
    """Guard `sys.stdout`, and flush it while a failure can still be told."""
    with contextlib.redirect_stdout(_Results(sys.stdout)) as results:
        try:
            yield
        finally:
            results.flush()


@contextlib.contextmanager
def reserved_output() -> Iterator[None]:
    """Leave `sys.stdout` as the only way to standard output, and none after the block.

    Descriptor 1 leads to standard error for the rest of the process. So it catches a user's C library, subprocess and
    exit handler too, whenever they write.
    """
    if sys.stdout is None or sys.stderr is None:  # The shell has closed one.
        with Path(os.devnull).open("w") as nowhere, contextlib.redirect_stdout(sys.stdout or nowhere):
            yield
        return
    with (
        os.fdopen(os.dup(_STDOUT), "w", encoding=sys.stdout.encoding, errors="replace") as results,
        contextlib.redirect_stdout(results),
    ):
        os.dup2(_STDERR, _STDOUT)
        yield
