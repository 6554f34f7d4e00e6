"""Wall time and memory of `fbc bench`, alone or beside another checkout's bare `fbc bench`.

The bare command runs on an empty cache of compiled code and again. The README's first command runs on an empty cache.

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

ROOT = Path(__file__).resolve().parent.parent
FIRST_COMMAND = ("SolarBedClouds", "--published")


def measure(checkout: Path, folder: str, *arguments: str) -> tuple[float, int]:
    """Seconds, and the peak of the summed resident bytes of the command and its workers."""
    command = [sys.executable, "-c", "from fbc_cli.main import main; main()", "bench", *arguments]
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


def runs(checkout: Path, count: int, *arguments: str) -> list[tuple[float, int]]:
    with tempfile.TemporaryDirectory() as scratch:
        return [measure(checkout.resolve(), scratch, *arguments) for _ in range(count)]


if __name__ == "__main__":
    (first,), (cold, warm) = runs(ROOT, 1, *FIRST_COMMAND), runs(ROOT, 2)
    others = [runs(Path(each), 2) for each in sys.argv[1:]]
    rows = {f"{' '.join(FIRST_COMMAND)}, first use": (first, 0), "bare, first use": (cold, 0), "bare, again": (warm, 1)}
    for name, ((seconds, memory), like) in rows.items():
        beside = "".join(f"; {seconds / each[like][0]:.2f} times the other's {each[like][0]:.0f} s" for each in others)
        print(f"fbc bench {name}: {seconds:.0f} s, {memory / 1e9:.2f} GB{beside}")
