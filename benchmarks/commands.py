"""Wall time and memory of `fbc bench`, on an empty cache of compiled code and again, alone or beside another checkout.

git worktree add ../released be065b0
python benchmarks/commands.py [../released]
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

RUNS = ("first use", "again")


def measure(checkout: Path, folder: str) -> tuple[float, int]:
    """Seconds, and the peak of the summed resident bytes of the command and its workers."""
    command = [sys.executable, "-c", "from fbc_cli.main import main; main()", "bench"]
    environment = os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONPATH": str(checkout)}
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children(recursive=True))))
        time.sleep(0.3)
    if process.wait():
        raise SystemExit(f"fbc bench failed in {checkout}")
    return time.perf_counter() - start, peak


def runs(checkout: Path) -> list[tuple[float, int]]:
    with tempfile.TemporaryDirectory() as scratch:
        return [measure(checkout.resolve(), scratch) for _ in RUNS]


if __name__ == "__main__":
    ours, others = runs(Path(__file__).parent.parent), [runs(Path(each)) for each in sys.argv[1:]]
    for name, (seconds, memory), *theirs in zip(RUNS, ours, *others, strict=True):
        beside = "".join(f"; {seconds / took:.2f} times the other's {took:.0f} s" for took, _ in theirs)
        print(f"fbc bench, {name}: {seconds:.0f} s, {memory / 1e9:.2f} GB{beside}")
