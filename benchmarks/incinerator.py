"""Fit the incinerator's three calibrated sizes, and print the figures of its pages in the manual.

Run: python benchmarks/incinerator.py
"""

import time

import numpy as np
from scipy.optimize import fsolve

import baselines
import fbc_envs
from baselines.registry import controller_class
from fbc_envs.runtime.records import Array

GUESSES = {"combustion_length": 5.0, "wall_area": 150.0, "arch_heat_capacity": 2e5}
TARGETS = (-0.0042, 948.0, -0.4179)  # the second pole, the arch temperature of Table 3, the third pole
SET_POINT_TASKS = (
    "SolarBedServo",
    "SolarBedClouds",
    "BoilerServo",
    "BoilerFuelChange",
    "IncineratorLinear",
    "Incinerator",
)


def calibrate() -> None:
    def sizes(factors: Array) -> dict[str, float]:
        return {name: guess * factor for (name, guess), factor in zip(GUESSES.items(), factors, strict=True)}

    def misses(factors: Array) -> Array:
        model = fbc_envs.linearize("incinerator", parameters=sizes(factors))
        return np.array([model.A[1, 1], model.rest_state[2], model.A[2, 2]]) / TARGETS - 1

    print(
        *(f"{name} = {value:.4g}" for name, value in sizes(fsolve(misses, np.ones(3), epsfcn=1e-8)).items()), sep=", "
    )
    run = fbc_envs.evaluate(baselines.make("hold", "Incinerator"), "Incinerator", "train", 1000, record=1000)
    for name in ("arch_temperature", "steam"):
        values = run.trajectories[name]
        print(f"{name} at constant flows: {np.nanmean(values):.1f} ± {np.nanstd(values):.1f}")


def linearisations() -> None:
    for plant in ("incinerator-linear", "incinerator"):
        model = fbc_envs.linearize(plant)
        basis = np.eye(3)
        basis[1] = model.C[model.outputs.index("h2")]  # Both in the printed states: h1, h2, arch temperature.
        print(f"\n{plant}: inputs {model.inputs}, outputs {model.outputs}\nat rest {model.rest_outputs}")
        print("A", basis @ model.A @ np.linalg.inv(basis), "B", basis @ model.B, sep="\n")
        print("steady gains", model.D - model.C @ np.linalg.solve(model.A, model.B), sep="\n")


def predictive_control() -> None:
    print("\nmpc at its defaults, 100 validation episodes, after compilation")
    for name in SET_POINT_TASKS:
        task = fbc_envs.make_task(name, split="validation")
        fbc_envs.evaluate(baselines.make("hold", task), task, episodes=1)
        started = time.process_time()
        cost = fbc_envs.evaluate(controller_class("mpc", task)(task), task).cost.mean()
        seconds, optimum = time.process_time() - started, task.optimal_cost(0, 100)
        print(f"{name}: {seconds:.2f} s", "" if optimum is None else f"{cost / optimum.mean():.5f} of the optimum")


if __name__ == "__main__":
    np.set_printoptions(formatter={"float": "{:10.4g}".format}, linewidth=120)
    calibrate()
    linearisations()
    predictive_control()
