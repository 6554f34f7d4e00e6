"""What each part of `recurrent-pg` is worth: short runs with one part changed, as a Markdown table.

    python benchmarks/learner_ablation.py [--seeds N] [--budget SHARE] [TASK...]

A cell has each seed's mean cost with its last weights, over the reference controller's, on `validation` episodes.
"""

import argparse
import contextlib
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import baselines
import fbc_envs
from tuning.learning.recipes import recipe
from tuning.learning.recurrent_pg.optimiser import Matrix
from tuning.learning.recurrent_pg.training import PgTraining

STEPS = {"BoilerField": 16_000_000, "IncineratorField": 2_000_000}
EPISODES, SEED = 100, 4242


def unpaired(training: PgTraining, rng: np.random.Generator) -> list[int]:
    return rng.integers(2**62, size=2 * training.hyper.pairs).tolist()


VARIANTS = {
    "every part": ({}, None),
    "no pairing: the two halves play different episodes": ({}, (PgTraining, "episode_seeds", unpaired)),
    "no dither": ({"dither": 0.0}, None),
    "no second loss": ({"foresight": 0.0}, None),
    "Adam in place of SOAP": ({}, (Matrix, "rotate", lambda *_: None)),
    "no whitening": ({}, (Matrix, "whiten", lambda *_: None)),
    "whole episodes from the start": ({}, (PgTraining, "length", lambda training: training.decisions)),
}
"""The hyper-parameters that change, and the method that is replaced."""


def cost(policy: object, task: fbc_envs.Task) -> float:
    return fbc_envs.evaluate(policy, task, "validation", EPISODES, SEED).cost.mean()


def trained(task: fbc_envs.Task, steps: int, seed: int, variant: str) -> object:
    hyper, patch = VARIANTS[variant]
    training = PgTraining(task, recipe(task.id, "recurrent-pg", {**hyper, "steps": steps}), seed)
    training.begin()
    with mock.patch.object(*patch) if patch else contextlib.nullcontext():
        training.learn(lambda: None)
    return training.actor()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tasks", nargs="*", default=list(STEPS), metavar="TASK")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--budget", type=float, default=1.0, help="a factor on each run's steps")
    options = parser.parse_args()
    tasks = {name: fbc_envs.make_task(name, split="train") for name in options.tasks}
    steps = {name: round(options.budget * STEPS.get(name, 10_000_000)) for name in tasks}
    references = {name: cost(baselines.make(task.reference, task), task) for name, task in tasks.items()}
    print("| variant |", *(f"{name}, {steps[name] / 1e6:g} M steps |" for name in tasks))
    print("| --- |" + " --: |" * len(tasks))
    for variant in VARIANTS:
        cells = []
        for name, task in tasks.items():
            costs = (cost(trained(task, steps[name], seed, variant), task) for seed in range(options.seeds))
            cells.append(", ".join(f"{each / references[name]:.3g}" for each in costs) + " |")
        print(f"| {variant} |", *cells, flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
