"""The controllers that anticipate, against the best that do not, on 1000 `validation` episodes of seed 4242.

Usage: python benchmarks/field_controllers.py [TASK ...]
"""

import sys

import baselines
import fbc_envs

PAIRS = {
    "BoilerField": ("adaptive-mpc", "multi-model"),
    "SolarBedField": ("stochastic-mpc", "lqg"),
    "IncineratorField": ("ekf-lqg", "lqg"),
}

if __name__ == "__main__":
    for task in sys.argv[1:] or PAIRS:
        name, other = PAIRS[task]
        ours, theirs = (
            fbc_envs.evaluate(baselines.make(each, task), task, "validation", episodes=1000, seed=4242).cost.mean()
            for each in (name, other)
        )
        print(f"{task}: {name} {ours:,.0f}, {other} {theirs:,.0f}, ratio {ours / theirs:.3f}", flush=True)
