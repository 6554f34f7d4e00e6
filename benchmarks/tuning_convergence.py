"""How studies converge on this suite's objectives. Every figure is a cost over that of the controller's defaults.

python benchmarks/tuning_convergence.py [samplers] [episodes] [rule]
"""

import argparse
import functools
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from baselines.settings_file import SettingsFile
from tuning import Objective, tune
from tuning.studies.evolution import evolve
from tuning.studies.protocol import tune_row
from tuning.studies.samplers import places, point_at, population

CASES = [  # task, controller, episodes a trial, trials, seeds
    ("SolarBedClouds", "pid", 32, 60, 3),
    ("BoilerFuelChange", "pid", 32, 60, 3),
    ("IncineratorLinear", "pi", 32, 100, 2),
    ("CfbLoadFollow", "extremum-seeking-sine", 16, 180, 2),
]
OVERFITTING = [("BoilerFuelChange", "pid", (16, 64, 256, 1024), 3), ("CfbAirTrim", "load-curves", (16, 64, 256), 3)]


@functools.cache
def _validation_cost(task: str, controller: str, *point: tuple[str, float]) -> float:
    episodes = 500 if task.startswith("Cfb") else 2000
    return Objective(task, controller).measure(dict(point), "validation", episodes, seed=7).cost


def validated(task: str, controller: str, point: Mapping[str, float]) -> float:
    return _validation_cost(task, controller, *point.items()) / _validation_cost(task, controller)


def line(*cells: object) -> None:
    print(
        "| " + " | ".join(f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )


def one_study(objective: Objective, method: str, trials: int, seed: int) -> tuple[list[float], dict[str, float]]:
    """The least train cost after a third of the trials and after all, and the winner."""
    with tempfile.TemporaryDirectory() as out:
        if method == "cmaes, new episodes":
            return [np.nan] * 2, evolve(objective, trials // population(objective.space), "search", out, seed)[0]
        sampler, _, polished = method.partition(", ")
        polish = trials * 3 // 5 if polished else 0
        tuned = tune(objective, trials=trials, sampler=sampler, polish=polish, seed=seed, out=out)
        values = np.array([trial.value for trial in tuned.study.trials])
    return [values[: trials // 3].min() / values[0], values.min() / values[0]], tuned.params


def samplers() -> None:
    line("task", "controller", "settings", "trials", "method", "train, a third", "train", "validation", "worst seed")
    for task, controller, episodes, trials, seeds in CASES:
        objective = Objective(task, controller, episodes=episodes)
        for method in ("random", "tpe", "cmaes", "tpe, polish", "cmaes, new episodes"):
            trains, winners = zip(*(one_study(objective, method, trials, seed) for seed in range(seeds)), strict=True)
            held = [validated(task, controller, winner) for winner in winners]
            figures = *np.mean(trains, axis=0), np.mean(held), max(held)
            line(task, controller, len(objective.space), trials, method, *figures)


def fitted(objective: Objective, seed: int) -> tuple[float, dict[str, float]]:
    """What COBYQA makes of the episodes of this seed."""

    def height(where: np.ndarray) -> float:
        return float(np.log(objective.measure(point_at(objective.space, where), seed=seed).cost))

    start = places(objective.space, objective.first_trial)
    options = {"maxfev": 35, "initial_tr_radius": 0.1}
    found = minimize(height, start, method="COBYQA", bounds=[(0.0, 1.0)] * len(start), options=options)
    return float(np.exp(found.fun - height(start))), point_at(objective.space, found.x)


def episodes() -> None:
    line("task", "controller", "episodes", "train", "validation", "worst seed")
    for task, controller, counts, seeds in OVERFITTING:
        for count in counts:
            objective = Objective(task, controller, episodes=count)
            trains, winners = zip(*(fitted(objective, seed) for seed in range(seeds)), strict=True)
            held = [validated(task, controller, winner) for winner in winners]
            line(task, controller, count, np.mean(trains), np.mean(held), max(held))


def rule() -> None:
    line("task", "row", "validation", "CPU seconds")
    for task, row in [("BoilerField", "pid-2dof"), *(case[:2] for case in CASES[1:])]:
        with tempfile.TemporaryDirectory() as out:
            before = time.process_time()
            found = SettingsFile.read(tune_row(task, row, Path(out), out))
            seconds = round(time.process_time() - before)
        line(task, row, validated(task, row, found.settings), seconds)


def main() -> None:
    parts = {part.__name__: part for part in (samplers, episodes, rule)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(parts), default=list(parts))
    for name in parser.parse_args().parts:
        parts[name]()


if __name__ == "__main__":
    main()
