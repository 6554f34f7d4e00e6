"""Write results into an output folder so that none is lost, even if another command writes there at the same time."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import filelock

from fbc_envs.errors import InputError, InputWarning
from fbc_envs.registry import short_name
from leaderboards.robustness.stress import Stress, stress_path
from leaderboards.scoring.records import ResultRecord, archive, record_path


@contextlib.contextmanager
def _reserved(out: Path) -> Iterator[None]:
    """Keep other commands from writing to the folder meanwhile. It is made if need be, or `InputError` says why not."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        held = filelock.FileLock(out / ".lock").acquire()
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}") from error
    with held:
        yield


def require_writable(out: Path) -> None:
    """Make the folder, or raise `InputError` before any work is spent on it."""
    with _reserved(out):
        pass


def _set_aside(path: Path, out: Path, what: str) -> None:
    warnings.warn(f"{what} moved to {archive(path, out)}", InputWarning, stacklevel=1)


def keep_records(out: Path, records: Sequence[ResultRecord]) -> None:
    """Make `out/results` hold these records, which are all that one benchmark has of one task so far.

    What it held of other episodes or settings moves under `out/earlier`, and so does a different result of the same
    name. Everything else stays.
    """
    first, results = records[0], out / "results"
    folder, samples = results / short_name(first.task), {record.split: record.sample for record in records}
    with _reserved(out):
        try:
            stored = {path: ResultRecord.read(path) for path in folder.glob("*.json")}
            mixed = any(
                (old.task, old.conditions) != (first.task, first.conditions)
                or old.sample != samples.get(old.split, old.sample)
                for old in stored.values()
            )
        except InputError:
            mixed = True
        if mixed:
            _set_aside(folder, out, f"{first.task}: the records of other episodes or settings were")
            stored = {}
        for record in records:
            old = stored.get(path := record_path(results, record.task, record.controller, record.split))
            if old and old.cost != record.cost:
                _set_aside(path, out, f"{first.task}: an earlier {record.split} record of {record.controller} was")
            if old != record:
                record.write(results)


def keep_stress(out: Path, tested: Stress) -> None:
    """Write a stress test under `out/stress`. A different one of the same name moves under `out/earlier`."""
    path = stress_path(out / "stress", tested.task, tested.controller)
    with _reserved(out):
        with contextlib.suppress(InputError):
            if Stress.read(path) == tested:
                return
        if path.exists():
            _set_aside(path, out, f"{tested.task}: an earlier stress test of {tested.controller} was")
        tested.write(out / "stress")
