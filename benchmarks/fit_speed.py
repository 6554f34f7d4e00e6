"""Processor time of `fbc_logs.fit` beside that of another checkout, on the same logs in turn.

Usage: python benchmarks/fit_speed.py OTHER_CHECKOUT
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from fit_logs import make_log

KINDS, SEEDS = ("clean", "set-point steps", "two modes", "early step"), range(3)
WORKER = """
import sys, time, fbc_logs
for path in sys.stdin:
    start = time.process_time()
    gain = fbc_logs.fit(path.strip(), input="u", output="y").figures["gain"]
    print(time.process_time() - start, gain, flush=True)
"""


def worker(checkout: Path) -> subprocess.Popen[str]:
    environment, pipe = {**os.environ, "PYTHONPATH": str(checkout)}, subprocess.PIPE
    return subprocess.Popen(
        [sys.executable, "-c", WORKER], cwd=checkout, env=environment, stdin=pipe, stdout=pipe, text=True
    )


def fitted(process: subprocess.Popen[str], log: Path) -> list[float]:
    """The seconds and the gain."""
    assert process.stdin is not None
    assert process.stdout is not None
    print(log, file=process.stdin, flush=True)
    return [float(each) for each in process.stdout.readline().split()]


def main(other: Path) -> None:
    print("log                  rows  s here  s there  gain / truth: here  there")
    with tempfile.TemporaryDirectory() as folder, worker(Path(__file__).parents[1]) as ours, worker(other) as theirs:
        path, totals = Path(folder, "log.csv"), [0.0, 0.0]
        make_log("clean", 0)[0].to_csv(path, index=False)
        for process in (ours, theirs):
            fitted(process, path)  # loads the compiled code
        for kind in KINDS:
            for seed in SEEDS:
                log, plant = make_log(kind, seed)
                log.to_csv(path, index=False)
                (here, gain), (there, their_gain) = fitted(ours, path), fitted(theirs, path)
                totals = [totals[0] + here, totals[1] + there]
                shares = f"{gain / plant.gain:19.2f} {their_gain / plant.gain:6.2f}"
                print(f"{kind:<18} {len(log):6} {here:7.2f} {there:8.2f} {shares}", flush=True)
    print(f"{'all':<25} {totals[0]:7.2f} {totals[1]:8.2f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
