"""The entry point: find the subcommands, and turn a user's mistake into a short message and exit status 2."""

import importlib
import io
import os
import pkgutil
import sys
from collections.abc import Sequence

import typer

from fbc_cli import commands

USAGE_ERROR, INTERRUPTED = 2, 130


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
        return _app()(list(arguments) or ["--help"], prog_name="fbc", standalone_mode=False) or 0
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED
    except BrokenPipeError:  # The reader, `head` say, has had enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except Exception as error:
        from fbc_envs.errors import InputError

        # Typer's usage errors come from Click or from its own copy of it, by release; both have this method.
        if hasattr(error, "format_message"):
            message = error.format_message()
        elif isinstance(error, InputError):
            message = str(error)
        else:
            raise
        print(f"fbc: {message}", file=sys.stderr)
        return USAGE_ERROR


def main() -> None:
    # The matrices here are small, so BLAS threads only fight each other and the worker processes.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # Units such as °C must not crash a console that lacks them.
        sys.stdout.reconfigure(errors="replace")
    sys.exit(run(sys.argv[1:]))
