"""Every speed figure of the environments, beside Pendulum-v1 and the native vector CartPole-v1 in the same run.

    python benchmarks/speed.py [--quick] [TASK...]

Candidates take turns in short rounds and the median round counts, so that a busy moment hits all alike.
"""

import argparse
import importlib.util
import platform
import statistics
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from unittest import mock

import gymnasium as gym
import numpy as np

import baselines
import fbc_envs
from fbc_envs.registry import full_id

SIZES = (1, 16, 256, 1024, 4096, 16384)
ROUND_SECONDS = 0.01
Step = Callable[[], object]


def actions_for(space: gym.Space) -> Callable[[], np.ndarray]:
    """Random actions, drawn beforehand so that only the environment is timed."""
    space.seed(0)
    drawn, turn = [space.sample() for _ in range(16)], [0]

    def next_action() -> np.ndarray:
        turn[0] = (turn[0] + 1) % 16
        return drawn[turn[0]]

    return next_action


def single(env_id: str) -> Step:
    gym.make(env_id).reset()  # A process's second environment must be as fast as its first.
    env = gym.make(env_id)
    env.reset(seed=0)
    action = actions_for(env.action_space)

    def step() -> None:
        _, _, terminated, truncated, _ = env.step(action())
        if terminated or truncated:
            env.reset()

    return step


def vector(env_id: str, size: int) -> Step:
    envs = gym.make_vec(env_id, size, vectorization_mode="vector_entry_point")
    envs.reset(seed=0)
    action = actions_for(envs.action_space)
    return lambda: envs.step(action())


def adapter(env_id: str, signals: bool) -> Step:
    from fbc_envs.sb3 import make_vec_env

    venv = make_vec_env(env_id, 256, seed=0, signals=signals)
    venv.reset()
    action = actions_for(gym.vector.utils.batch_space(venv.action_space, 256))
    return lambda: venv.step(action())


def race(steps: dict[str, Step], rounds: int) -> dict[str, float]:
    """Seconds per call of each."""
    calls = {}
    for name, step in steps.items():
        step()
        start = time.perf_counter()
        step()
        calls[name] = max(1, min(2000, int(ROUND_SECONDS / (time.perf_counter() - start))))
    seconds: dict[str, list[float]] = {name: [] for name in steps}
    for _ in range(rounds):
        for name, step in steps.items():
            start = time.perf_counter()
            for _ in range(calls[name]):
                step()
            seconds[name].append((time.perf_counter() - start) / calls[name])
    return {name: statistics.median(each) for name, each in seconds.items()}


def bytes_per_env(env_id: str, size: int) -> float:
    """Peak memory of making, resetting and stepping a vector environment, per member."""
    tracemalloc.start()
    envs = gym.make_vec(env_id, size)
    envs.reset(seed=0)
    envs.step(np.zeros(envs.action_space.shape, np.float32))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / size


def trial(env_id: str) -> Step:
    """What a tuning trial does: make the reference and run it on 64 episodes."""
    task = fbc_envs.make_task(env_id)
    return lambda: fbc_envs.evaluate(baselines.make(task.reference, task), task, episodes=64)


def process_seconds(code: str, rounds: int) -> float:
    """Of a whole new interpreter that runs `code`."""

    def run() -> float:
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", code], check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - start

    return min(run() for _ in range(rounds))


def table(title: str, header: list[str], rows: list[list[str]]) -> None:
    print(f"\n{title}\n")
    for cells in (header, ["---", *["--:"] * (len(header) - 1)], *rows):
        print(f"| {' | '.join(cells)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=fbc_envs.task_ids())
    parser.add_argument("--quick", action="store_true", help="few rounds, for a try")
    arguments = parser.parse_args()
    tasks, (rounds, starts) = [full_id(name) for name in arguments.tasks], (2, 1) if arguments.quick else (31, 3)
    print(f"Python {platform.python_version()}, Gymnasium {gym.__version__}, {platform.machine()}")

    alone = race({name: single(name) for name in ["Pendulum-v1", *tasks]}, rounds)
    many = {size: race({name: vector(name, size) for name in ["CartPole-v1", *tasks]}, rounds) for size in SIZES}
    pendulum, cartpole = alone["Pendulum-v1"], many[1024]["CartPole-v1"]
    table(
        f"Against Pendulum-v1 ({pendulum * 1e6:.1f} µs a step)"
        f" and 1024 CartPole-v1 ({1024e-6 / cartpole:.1f} M steps/s):",
        ["task", "`gym.make`, µs a step", "× Pendulum", "1024 environments, M steps/s", "× CartPole"],
        [
            [
                name,
                f"{alone[name] * 1e6:.1f}",
                f"{pendulum / alone[name]:.1f}",
                f"{1024e-6 / many[1024][name]:.3g}",
                f"{cartpole / many[1024][name]:.3g}",
            ]
            for name in tasks
        ],
    )
    table(
        "Nanoseconds per environment step, by the size of the vector environment:",
        ["task", *(f"{size:,}" for size in SIZES)],
        [[name, *(f"{many[size][name] / size * 1e9:,.0f}" for size in SIZES)] for name in many[1]],
    )

    for name in (each for each in tasks if fbc_envs.make_task(each).episodes_per_thread):
        with mock.patch("fbc_envs.runtime.threads.MOST_THREADS", 1):
            one_thread = vector(name, SIZES[-1])
        timed = race({"one": one_thread, "all": vector(name, SIZES[-1])}, rounds)
        print(f"\nThreads step {SIZES[-1]:,} {name} {timed['one'] / timed['all']:.2f} times as fast as one thread.")

    columns: dict[str, dict[str, str]] = {}
    if importlib.util.find_spec("stable_baselines3"):
        for heading, signals in (("SB3, ns a step", True), ("without signals", False)):
            timed = race({name: adapter(name, signals) for name in tasks}, rounds)
            columns[heading] = {name: f"{each / 256 * 1e9:,.0f}" for name, each in timed.items()}
    timed = race({name: trial(name) for name in tasks}, starts)
    columns["trial, ms"] = {name: f"{each * 1e3:.0f}" for name, each in timed.items()}
    first = "import gymnasium as g; e = g.make('fbc_envs:{}'); e.reset(); e.step(e.action_space.sample())"
    columns["first step, s"] = {name: f"{process_seconds(first.format(name), starts):.2f}" for name in tasks}
    for size in (1024, 16384):
        columns[f"bytes each of {size:,}"] = {name: f"{bytes_per_env(name, size):,.0f}" for name in tasks}
    table(
        "The SB3 adapter at 256 environments; a tuning trial of 64 episodes; a new process to its first step; memory:",
        ["task", *columns],
        [[name, *(column[name] for column in columns.values())] for name in tasks],
    )
    imported = process_seconds("import fbc_envs", starts)
    helped = process_seconds("from fbc_cli.main import run; run(['--help'])", starts)
    print(f"\nA new process takes {imported:.2f} s to `import fbc_envs` and {helped:.2f} s for `fbc --help`.")


if __name__ == "__main__":
    main()
