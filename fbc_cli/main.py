"""The entry point: find the subcommands, and turn a user's mistake into a short message and exit status 2."""

import _thread
import contextlib
import errno
import gc
import importlib
import itertools
import os
import pkgutil
import sys
import threading
import traceback
from collections.abc import Iterator, Sequence

import typer

from fbc_cli import commands
from fbc_cli.output import plain_warnings, printable
from fbc_cli.streams import guarded_output, reserved_output
from tuning.passwords import holds_password, redacted

USAGE_ERROR, INTERRUPTED = 2, 130
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def _app() -> typer.Typer:
    app = typer.Typer(
        help="Benchmark classical against learned combustion control. Start with: fbc bench",
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    for found in pkgutil.iter_modules(commands.__path__):
        app.command(found.name)(importlib.import_module(f"{commands.__name__}.{found.name}").command)
    return app


def run(arguments: Sequence[str]) -> int:
    """Run `fbc` with these arguments and give its exit status."""
    try:
        with guarded_output(), plain_warnings(), _no_lost_interrupt():
            _refuse_stray_password(arguments)
            return _app()(list(arguments) or ["--help"], prog_name="fbc", standalone_mode=False) or 0
    except KeyboardInterrupt:
        return INTERRUPTED
    except (Exception, SystemExit) as error:
        message = _explanation(error)
        if message is None:
            raise
        if "tune" in arguments:  # Here a malformed URL is likely, and elsewhere NAME:1@2 may well be a column.
            for argument in arguments:
                message = message.replace(argument, redacted(argument))
        print(f"fbc: {printable(message)}", file=sys.stderr)
        return USAGE_ERROR


@contextlib.contextmanager
def _no_lost_interrupt() -> Iterator[None]:
    """Python drops a Ctrl-C that strikes inside a `__del__`, such as a file lock's. This sends it again."""
    usual = sys.unraisablehook

    def hook(dropped: "sys.UnraisableHookArgs") -> None:
        if isinstance(dropped.exc_value, KeyboardInterrupt):
            again = threading.Timer(0.05, _thread.interrupt_main)  # At once, it would strike in here.
            again.daemon = True
            again.start()
        else:
            usual(dropped)

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = usual


def _refuse_stray_password(arguments: Sequence[str]) -> None:
    """Anywhere but after `--storage`, it would be echoed or become a file's name."""
    for place, (before, argument) in enumerate(itertools.pairwise(["", *arguments]), 1):
        if holds_password(argument) and before != "--storage" and not argument.startswith("--storage="):
            raise typer.BadParameter(f"argument {place} holds a password; a database URL goes after --storage")


def _explanation(error: BaseException) -> str | None:
    """What to tell the user, unless the error is a fault that needs its traceback."""
    from fbc_envs.errors import InputError

    # Typer's usage errors come from Click or from its own copy of it, by release; both have this method.
    if hasattr(error, "format_message"):
        return str(error.format_message())
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError) and error.errno in _NO_ROOM:
        return f"cannot write {error.filename or 'a file'}: {error.strerror}"
    if isinstance(error, SystemExit | typer.Abort):
        # Typer turns an EOFError into Abort, and some other program's broken pipe into SystemExit.
        hidden = error.__context__
        cause = hidden if isinstance(hidden, EOFError | BrokenPipeError) else error
        *_, frame = traceback.extract_tb(cause.__traceback__)
        return f"stopped before the work was done, by {cause!r} in {frame.filename}, line {frame.lineno}"
    return None


def main() -> None:
    # The matrices here are small, so BLAS threads only fight each other and the worker processes.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    gc.set_threshold(20_000)  # Numba makes millions of objects as it compiles, and few of them are garbage.
    with reserved_output():
        status = run(sys.argv[1:])
    sys.exit(status)
