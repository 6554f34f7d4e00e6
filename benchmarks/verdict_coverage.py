"""Do the verdicts' 95 % intervals hold? Each verdict is taken again on 20 independent sets of `validation` episodes.

    python benchmarks/verdict_coverage.py [--episodes N] [TASK...]

A set has 200 episodes unless told otherwise. An interval covers if it holds the ratio over all the sets together.
"""

import argparse

import numpy as np

import fbc_envs
from leaderboards import compare
from leaderboards.board import Board
from leaderboards.report.tables import bare
from leaderboards.running.methods import shipped
from leaderboards.scoring.ranking import rank

SETS, SEED = 20, 2


def costs(controller: str, task: fbc_envs.Task, episodes: int) -> np.ndarray:
    policies = shipped(controller, task).policies()
    return np.array([fbc_envs.evaluate(each, task, "validation", episodes, SEED).cost for each in policies])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=fbc_envs.task_ids())
    parser.add_argument("--episodes", type=int, default=200)
    options, counts = parser.parse_args(), []
    for task in (fbc_envs.make_task(name, split="test") for name in options.tasks):
        board = Board.read(task.id)
        if verdict := rank(task, board.records, board).verdict:
            ours, theirs = (costs(name, task, SETS * options.episodes) for name in (verdict.learned, verdict.against))
            pooled = ours.mean() / theirs.mean()
            found = map(compare, np.split(ours, SETS, axis=1), np.split(theirs, SETS, axis=1))
            counts.append(sum(each.low <= pooled <= each.high for each in found))
            pair = f"{verdict.learned} / {verdict.against}"
            print(f"{bare(task.id):18} {pair:28} {pooled:.3f}: covered {counts[-1]} of {SETS} times", flush=True)
    print(f"in all: {sum(counts) / (SETS * len(counts)):.1%}")
