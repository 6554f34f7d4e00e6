"""What a tuning problem adds to the bare `evaluate` of its controller, in CPU time. The target is 1.2 times at most.

python benchmarks/tuning_overhead.py
"""

import statistics
import time

import optuna

import fbc_envs
import tuning

ROUNDS, BATCH = 15, 20


def main():
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    for name in ("BoilerServo/pid", "SolarBedClouds/pid"):
        problem = tuning.problem(name)
        policy, study = problem.controller(problem.start), optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
        ways = {
            "evaluate": lambda p=problem, c=policy: fbc_envs.evaluate(c, c.task, episodes=p.episodes),
            "problem(x)": lambda p=problem: p(p.start),
            "an Optuna trial": lambda p=problem, s=study: s.optimize(p, n_trials=1),
            f"a batch of {BATCH}": lambda p=problem: p([p.start] * BATCH),
        }
        seconds = {label: [] for label in ways}
        for _ in range(ROUNDS):
            for label, way in ways.items():
                before = time.process_time()
                way()
                seconds[label].append(time.process_time() - before)
        bare = statistics.median(seconds["evaluate"])
        for label, each in seconds.items():
            print(
                f"{name}, {label}: {1e3 * statistics.median(each):.1f} ms, {statistics.median(each) / bare:.2f} times"
            )


if __name__ == "__main__":
    main()
