"""How fast studies run: a trial against stepping its episodes through `gym.make`, and two jobs against one.

python benchmarks/tuning_speed.py [--seconds 60] [--controller self-tuning-pid]
"""

import argparse
import math
import statistics
import subprocess
import sys
import tempfile
import time
import timeit

import gymnasium as gym

from tuning import Objective, tune

TASK, EPISODES = "fbc/BoilerServo-v0", 64
FBC = [sys.executable, "-c", "from fbc_cli.main import main; main()"]


def trial_seconds(objective: Objective, trials: int) -> float:
    """Per trial of a default study: sampling, the episodes, the journal, and a share of the final validation."""
    objective.measure({})
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        tune(objective, trials=trials, out=folder)
        return (time.perf_counter() - start) / trials


def stepped_seconds(objective: Objective) -> float:
    """The first trial's episodes, one step at a time."""
    env, policy, cost = gym.make(TASK), objective.controller({}), 0.0
    env.reset(seed=0)
    env.step(env.action_space.sample())
    start = time.perf_counter()
    for episode in range(EPISODES):
        (observation, _), state, ended = env.reset(seed=None if episode else 0), None, False
        while not ended:
            action, state = policy.predict(observation, state)
            observation, _, terminated, truncated, info = env.step(action)
            cost, ended = cost + info["cost"], terminated or truncated
    seconds = time.perf_counter() - start
    if not math.isclose(cost / EPISODES, objective.measure({}).cost, rel_tol=1e-9):
        raise SystemExit("the two ways did not play the same episodes")
    return seconds


def command_seconds(controller: str, trials: int, jobs: int) -> float:
    """The whole of `fbc tune`, from start to exit."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        options = ["--trials", str(trials), "--jobs", str(jobs), "--out", folder]
        subprocess.run([*FBC, "tune", TASK, controller, *options], check=True, capture_output=True)
        return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="the least length of the one-job study")
    parser.add_argument("--controller", default="pid", help="whose study compares the jobs")
    given = parser.parse_args()

    objective = Objective(TASK, "pid", episodes=EPISODES)
    trial, stepped = trial_seconds(objective, 100), stepped_seconds(objective)
    bare = statistics.median(timeit.repeat(lambda: objective.measure({}), number=1, repeat=31))
    print(f"{EPISODES} episodes of pid, stepped through gym.make: {1e3 * stepped:.0f} ms")
    print(f"  as a trial's objective: {1e3 * bare:.1f} ms, {stepped / bare:.1f} times as fast")
    print(f"  with TPE and the journal: {1e3 * trial:.1f} ms, {stepped / trial:.1f} times as fast (target 30)")

    if given.controller != "pid":
        trial = trial_seconds(Objective(TASK, given.controller, episodes=EPISODES), 10)
    trials = math.ceil(1.1 * given.seconds / trial)
    while (one := command_seconds(given.controller, trials, 1)) < given.seconds:
        trials = math.ceil(1.2 * trials * given.seconds / one)
    # One, two, two, one: a drift in the machine's speed then hits both alike.
    two, two_again, one_again = (command_seconds(given.controller, trials, jobs) for jobs in (2, 2, 1))
    print(f"{trials} trials of {given.controller}:")
    print(f"  {one:.1f} and {one_again:.1f} s with one job, {two:.1f} and {two_again:.1f} s with two")
    print(f"  {(one + one_again) / (two + two_again):.2f} times as fast (target 1.6)")


if __name__ == "__main__":
    main()
