"""Fit the incinerator's three calibrated sizes, and print the figures of its pages in the manual.

Run: python benchmarks/incinerator.py
"""

import time
from typing import cast

import numpy as np
from scipy.optimize import fsolve

import baselines
import fbc_envs
from baselines.registry import controller_class
from fbc_envs.runtime.batch import Batch
from fbc_envs.runtime.engine import HOLD
from fbc_envs.runtime.records import Array
from fbc_envs.tasks.incinerator.base import GrateTask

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


def free_steam() -> None:
    usual, shut = (fbc_envs.linearize("incinerator", inputs) for inputs in ({}, {"hp_air": 0}))
    gained = (shut.rest_outputs - usual.rest_outputs)[usual.outputs.index("steam")]
    print(f"\nshutting the HP air gives {gained:.1f} t/h of steam")


def lasting_disturbance() -> None:
    print("\nthe steam's error after the paper's lasting disturbance, at the defaults")
    task = fbc_envs.make_task("Incinerator", scenario="paper", steps=8 * 1800)
    for name in ("lqr", "lqg"):
        run = fbc_envs.evaluate(controller_class(name, task)(task), task, episodes=1, record=1).trajectories
        error = (run["steam"] - run["steam_setpoint"]).ravel()
        print(name, *(f"{error[hours * 1800]:.3f} t/h after {hours} h" for hours in (1, 8)), sep=", ")


def movement_share() -> None:
    print("\nthe rates' share of the reference's cost, 200 validation episodes")
    for name in ("Incinerator", "IncineratorField"):
        task, commands = cast(GrateTask, fbc_envs.make_task(name, split="validation")), []
        policy, flows = baselines.make(task.reference, task), [task.observations.index(n) for n in task.flows.names]
        batch, state = Batch(task, 200, HOLD), None
        observations, *_ = batch.reset_in_sequence(0)
        for _ in range(task.steps):
            actions, state = policy.predict(observations, state)
            commands.append(task.observations.physical(observations)[:, flows])
            observations, *_ = batch.step(actions)
        charge = np.square(np.diff(commands, axis=0) / task.rate_tolerance).sum() / task.period
        print(f"{name}: {charge / batch.episodes['total_cost'].sum():.0%}")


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
    free_steam()
    lasting_disturbance()
    movement_share()
    predictive_control()
