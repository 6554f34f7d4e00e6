"""Step rates of tasks from `from_model` beside Gymnasium's vector CartPole-v1, at 1024 environments.

    python benchmarks/model_speed.py

All take random actions and turns in short rounds of processor time, and the median counts. The exit status is 1 if
the compiled two-state plant is slower than CartPole.
"""

import statistics
import sys
import time
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
from speed import actions_for, table

import fbc_envs

SIZE, ROUNDS, ROUND_SECONDS = 1024, 15, 0.05
EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


def tanks(x: np.ndarray, u: np.ndarray) -> list[float]:
    """Two tanks in a row, each draining by Torricelli's law."""
    between, out = np.sqrt(max(x[0], 0.0)), np.sqrt(max(x[1], 0.0))
    return [(u[0] - between) / 20, (between - out) / 20]


def tanks_as_array(x: np.ndarray, u: np.ndarray) -> np.ndarray:
    """The same, but each call allocates its result."""
    between, out = np.sqrt(max(x[0], 0.0)), np.sqrt(max(x[1], 0.0))
    return np.array([(u[0] - between) / 20, (between - out) / 20])


class Opaque:
    """The same model in a form that Numba cannot compile."""

    def __call__(self, x: np.ndarray, u: np.ndarray) -> list[float]:
        return tanks(x, u)


def main() -> int:
    signals = {"states": {"upper": 1.0, "lower": 1.0}, "inputs": {"pump": (0, 2)}, "outputs": {"lower": (0.5, 1.5)}}
    with warnings.catch_warnings(action="ignore", category=fbc_envs.InputWarning):
        tasks = {
            "two tanks, compiled": fbc_envs.from_model(tanks, period=1, noise=0.01, **signals),
            "two tanks, returning an array": fbc_envs.from_model(tanks_as_array, period=1, noise=0.01, **signals),
            "examples/reactor.py": f"{EXAMPLES / 'reactor.py'}:task",
            "examples/wood_berry.py": f"{EXAMPLES / 'wood_berry.py'}:task",
            "two tanks, plain Python": fbc_envs.from_model(Opaque(), period=1, noise=0.01, **signals),
        }
    envs = {"CartPole-v1": gym.make_vec("CartPole-v1", SIZE, vectorization_mode="vector_entry_point")}
    envs |= {name: fbc_envs.VectorEnv(task, SIZE) for name, task in tasks.items()}
    actions, rates = {name: actions_for(each.action_space) for name, each in envs.items()}, {name: [] for name in envs}
    for name, each in envs.items():
        each.reset(seed=0)
        each.step(actions[name]())
    for _ in range(ROUNDS):
        for name, each in envs.items():
            calls, start = 0, time.process_time()
            while (spent := time.process_time() - start) < ROUND_SECONDS:
                each.step(actions[name]())
                calls += 1
            rates[name].append(calls * SIZE / spent)
    rate = {name: statistics.median(each) for name, each in rates.items()}
    rows = [[name, f"{value / 1e6:.3g}", f"{value / rate['CartPole-v1']:.2g}"] for name, value in rate.items()]
    table(f"{SIZE} environments:", ["model", "M steps/s", "× CartPole"], rows)
    return int(rate["two tanks, compiled"] < rate["CartPole-v1"])


if __name__ == "__main__":
    sys.exit(main())
