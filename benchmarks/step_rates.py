"""Step rates beside another checkout, and of each field task beside its plant's paper task.

    git worktree add ../released be065b0
    python benchmarks/step_rates.py ../released [--quick] [TASK...]

Each checkout has a process of its own. They take turns in short rounds of processor time, and the median ratio counts.
The exit status is 1 if a ratio misses its target.
"""

import argparse
import contextlib
import functools
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

from speed import single, table, vector

import fbc_envs
from fbc_envs.registry import full_id

SIZES = (1, 128, 1024)
ROUND_SECONDS = 0.02
RELEASED_TARGET, FIELD_TARGET = 0.95, 0.5
PAPER_TASKS = {
    "fbc/SolarBedField-v0": "fbc/SolarBedClouds-v0",
    "fbc/BoilerField-v0": "fbc/BoilerServo-v0",
    "fbc/CfbField-v0": "fbc/CfbLoadFollow-v0",
    "fbc/IncineratorField-v0": "fbc/Incinerator-v0",
}
Timer = Callable[[str, int], float]


def serve() -> None:
    """Answer each line of a task and a size with the steps per second in one round."""
    stepper = functools.cache(lambda task, size: single(task) if size == "1" else vector(task, int(size)))
    for line in sys.stdin:
        step, calls = stepper(*line.split()), 0
        step()
        start = time.process_time()
        while (spent := time.process_time() - start) < ROUND_SECONDS:
            for _ in range(20):
                step()
            calls += 20
        print(calls / spent, flush=True)


def timer(checkout: Path, stack: contextlib.ExitStack) -> Timer:
    """Rounds in a process that imports the project from `checkout`."""
    environment = {**os.environ, "PYTHONPATH": str(checkout), "NUMBA_NUM_THREADS": "1"}
    command = [sys.executable, __file__, str(checkout), "--serve"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    process = stack.enter_context(subprocess.Popen(command, env=environment, **pipes))

    def rate(task: str, size: int) -> float:
        print(task, size, file=process.stdin, flush=True)
        return float(process.stdout.readline())

    return rate


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the folder of the checkout to compare with")
    parser.add_argument("tasks", nargs="*", default=fbc_envs.task_ids())
    parser.add_argument("--quick", action="store_true", help="few rounds, for a try")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_intermixed_args()
    other, rounds = arguments.other.resolve(), 7 if arguments.quick else 21
    if not (other / "fbc_envs").is_dir():
        parser.error(f"{other} is no checkout of this project")
    if arguments.serve:
        if not Path(fbc_envs.__file__).is_relative_to(other):
            parser.error(f"fbc_envs was imported from {fbc_envs.__file__}, not from {other}")
        serve()
        return 0
    rows, missed = [], False
    with contextlib.ExitStack() as stack:
        ours, theirs = timer(Path(__file__).resolve().parents[1], stack), timer(other, stack)
        for task in map(full_id, arguments.tasks):
            comparisons = [("the other checkout", theirs, task, RELEASED_TARGET)]
            if paper := PAPER_TASKS.get(task):
                comparisons.append((paper, ours, paper, FIELD_TARGET))
            for name, beside, its_task, target in comparisons:
                ratios = [
                    statistics.median(ours(task, size) / beside(its_task, size) for _ in range(rounds))
                    for size in SIZES
                ]
                missed |= min(ratios) < target
                rows.append([task, name, *(f"{each:.2f}" for each in (*ratios, target))])
    table(
        "Step rates, as ratios:",
        ["task", "beside", "`gym.make`", *(f"{size} environments" for size in SIZES[1:]), "target"],
        rows,
    )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
