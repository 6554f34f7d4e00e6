"""What the shipped studies leave on the table: the train cost that Nelder-Mead still saves, started from their winners.

python benchmarks/tuning_convergence.py [TASK...] [--skip mpc] [--evaluations 60]
"""

import argparse

import numpy as np
from scipy.optimize import minimize

import baselines
import fbc_envs
from tuning import Objective
from tuning.studies.protocol import EPISODES, rows
from tuning.studies.samplers import place, point_at


def saving(task: str, row: str, evaluations: int) -> float:
    objective, shipped = Objective(task, row, episodes=EPISODES), baselines.make(row, task).settings
    start = np.array([place(span, shipped[name]) for name, span in objective.space.items()])
    simplex = np.vstack([start, start + np.diag(np.where(start < 0.5, 0.05, -0.05))])
    found = minimize(
        lambda places: objective.measure(point_at(objective.space, places)).value,
        start,
        method="Nelder-Mead",
        bounds=[(0.0, 1.0)] * len(start),
        options={"maxfev": evaluations, "initial_simplex": simplex},
    )
    return max(1 - found.fun / objective.measure(shipped).value, 0.0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=fbc_envs.task_ids())
    parser.add_argument("--skip", action="append", default=[], metavar="ROW")
    parser.add_argument("--evaluations", type=int, default=60)
    given = parser.parse_args()
    for task in given.tasks:
        for row in rows(task):
            if row not in given.skip:
                print(f"{task:26} {row:22} {saving(task, row, given.evaluations):7.3%}", flush=True)


if __name__ == "__main__":
    main()
