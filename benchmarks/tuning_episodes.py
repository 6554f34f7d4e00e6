"""How many episodes a study needs. Every figure is a cost over that of the controller's defaults.

python benchmarks/tuning_episodes.py
"""

import functools
from collections.abc import Mapping

import numpy as np
from scipy.optimize import minimize

from tuning import Objective
from tuning.studies.samplers import places, point_at

CASES = [("BoilerFuelChange", "pid", (16, 64, 256, 1024), 2000), ("CfbAirTrim", "load-curves", (16, 64, 256), 500)]
"""The task, the controller, the episodes of a trial, and the episodes of the validation."""
SEEDS = 3


@functools.cache
def _validation_cost(objective: Objective, episodes: int, *point: tuple[str, float]) -> float:
    return objective.measure(dict(point), "validation", episodes, seed=7).cost


def validated(objective: Objective, episodes: int, point: Mapping[str, float]) -> float:
    return _validation_cost(objective, episodes, *point.items()) / _validation_cost(objective, episodes)


def fitted(objective: Objective, episodes: int, seed: int) -> tuple[float, dict[str, float]]:
    """What COBYQA makes of the episodes of this seed."""

    def height(where: np.ndarray) -> float:
        return float(np.log(objective.measure(point_at(objective.space, where), episodes=episodes, seed=seed).cost))

    start = places(objective.space, objective.first_trial)
    options = {"maxfev": 35, "initial_tr_radius": 0.1}
    found = minimize(height, start, method="COBYQA", bounds=[(0.0, 1.0)] * len(start), options=options)
    return float(np.exp(found.fun - height(start))), point_at(objective.space, found.x)


def main() -> None:
    print("| task | controller | episodes | train | validation | worst seed |")
    for task, controller, counts, validation in CASES:
        objective = Objective(task, controller)
        for count in counts:
            trains, winners = zip(*(fitted(objective, count, seed) for seed in range(SEEDS)), strict=True)
            held = [validated(objective, validation, winner) for winner in winners]
            figures = " | ".join(f"{each:.3f}" for each in (np.mean(trains), np.mean(held), max(held)))
            print(f"| {task} | {controller} | {count} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
