"""Wall time and memory of `fbc bench`: on an empty cache of compiled code, again, and with `--check`.

python benchmarks/commands.py
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time

import psutil

RUNS = {"first use": ["bench"], "again": ["bench"], "--check": ["bench", "--check"]}


def measure(arguments: list[str], folder: str) -> tuple[float, int]:
    """Seconds, and the peak of the summed resident bytes of the command and its workers."""
    command = [sys.executable, "-c", "from fbc_cli.main import main; main()", *arguments]
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(command, cwd=folder, env=os.environ | {"NUMBA_CACHE_DIR": folder}, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children(recursive=True))))
        time.sleep(0.3)
    if process.wait():
        raise SystemExit(f"fbc {' '.join(arguments)} failed")
    return time.perf_counter() - start, peak


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for name, arguments in RUNS.items():
            seconds, memory = measure(arguments, scratch)
            print(f"fbc bench, {name}: {seconds:.0f} s, {memory / 1e9:.2f} GB")
