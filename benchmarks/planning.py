"""The example's MPPI planner on branches and on copies of the environment, beside `mpc` and the boiler's bound.

python benchmarks/planning.py [EPISODES]

The exit status is 1 if the planner on branches costs less than the bound.
"""

import runpy
import sys
from pathlib import Path
from typing import Any

import numpy as np
from speed import table

import baselines
import fbc_envs
from leaderboards.bounds.boiler_bound import lower_bound

EXAMPLE = runpy.run_path(str(Path(__file__).resolve().parents[1] / "examples" / "plan_with_mppi.py"))


def copies(envs: fbc_envs.VectorEnv, seed: int) -> fbc_envs.VectorEnv:
    """In place of branches: exact copies of each member, which meet its real future."""
    count, state = EXAMPLE["CANDIDATES"], envs.get_state()
    copied = envs.branch(count, seed)
    copied.set_state(state._replace(episodes=state.episodes.repeat(count), seeds=state.seeds * count))
    return copied


def main(episodes: int = 100) -> int:
    task = fbc_envs.make_task(EXAMPLE["TASK"], split="validation")
    envs, mpc = fbc_envs.VectorEnv(task, episodes, "hold"), baselines.make("mpc", task)
    bound = np.concatenate([lower_bound(task, seed, 1) for seed in range(episodes)])
    costs: dict[str, Any] = {"`mpc`": [fbc_envs.evaluate(mpc, task, None, 1, seed).cost[0] for seed in range(episodes)]}
    for name, look_ahead in (("branches", EXAMPLE["branches"]), ("copies", copies)):
        envs.reset(seed=0)
        costs[f"MPPI on {name}"] = EXAMPLE["mppi"](envs, look_ahead)
    rows = []
    for name, cost in costs.items():
        ratio = np.mean(cost) / bound.mean()
        error = np.std(cost - ratio * bound, ddof=1) / np.sqrt(episodes) / bound.mean()
        rows.append([name, f"{np.mean(cost):,.0f}", f"{ratio:.2f} ± {error:.2f}"])
    title = f"The bound is {bound.mean():,.0f} K² s on {episodes} validation episodes; ± is one standard error:"
    table(title, ["controller", "ISE, K² s", "over the bound"], rows)
    return int(costs["MPPI on branches"].mean() < bound.mean())


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
