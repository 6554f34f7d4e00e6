"""Time and memory of `fbc fit` against the length of the log.

Usage: python benchmarks/fit_scaling.py [ROWS...]

Each log holds a dated row per second, a fuel that moves about every ten minutes, and noise. Each fit is a process of
its own, so its figures include start-up, reading, the plant file and the chart.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.signal import fftconvolve

import fbc_envs


def write_log(path: Path, rows: int) -> None:
    draw = np.random.default_rng(0)
    fuel = np.repeat(draw.uniform(-1, 1, rows // 600 + 1).round(2), 600)[:rows]
    step = fbc_envs.simulate("boiler", step={"fuel": 16}, seconds=5000, period=1)["bed_temperature"]
    temperature = 870 + fftconvolve(fuel, np.diff(step, prepend=870))[:rows] + draw.normal(0, 0.5, rows)
    start = np.datetime64("2025-01-01T00:00:00")
    with path.open("w") as file:
        file.write("Time,Fuel,Temperature\n")
        file.writelines(f"{start + row},{15 + fuel[row]:.2f},{temperature[row]:.2f}\n" for row in range(rows))


def measure(log: Path) -> tuple[float, float, float, dict[str, float]]:
    """Wall seconds, processor seconds, peak MB and the model."""
    command = [sys.executable, "-c", "from fbc_cli.main import main; main()", "fit", log, "--json", "--out", log.parent]
    before = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        printed = process.stdout.read() if process.stdout else b""
        _, _, usage = os.wait4(process.pid, 0)
    peak = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - before, usage.ru_utime + usage.ru_stime, peak, json.loads(printed)["model"]


def main(sizes: list[int]) -> None:
    print("rows        wall s   CPU s  peak MB  gain, t1, t2, t3, dead_time (true: 55, 200, 60, 20, 10)")
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "log.csv"
        write_log(log, 3000)
        measure(log)  # fills the compiler's cache
        for rows in sizes:
            write_log(log, rows)
            wall, processor, peak, model = measure(log)
            found = ", ".join(f"{value:.4g}" for value in model.values())
            print(f"{rows:<10,} {wall:7.1f} {processor:7.1f} {peak:8.0f}  {found}", flush=True)


if __name__ == "__main__":
    main([int(rows) for rows in sys.argv[1:]] or [10_000, 100_000, 1_000_000])
