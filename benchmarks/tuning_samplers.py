"""Make the published ranking of samplers, leaderboards/samplers/published.json. The same command resumes.

python benchmarks/tuning_samplers.py [--out fbc-results] [--jobs 1]
"""

import argparse

import tuning
from leaderboards.samplers.records import PUBLISHED
from tuning.suite.definition import frozen


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", default="fbc-results", help="where finished runs are kept")
    parser.add_argument("--jobs", type=int, default=1)
    how = {**vars(parser.parse_args()), "on_progress": lambda done, total: print(f"{done} of {total}", flush=True)}
    cheap = tuning.compare_samplers(["random", "qmc", "tpe", "cmaes"], **how)
    # A Gaussian process thinks for longer than a trial takes, so it gets every sixth problem by size.
    by_size = sorted(frozen(), key=lambda name: (len(frozen()[name].space), name))
    costly = tuning.compare_samplers(["gp"], by_size[2::6], **how)
    whole = tuning.Comparison([*cheap.runs, *costly.runs], cheap.trials, cheap.episodes)
    whole.save(PUBLISHED)
    print(whole)


if __name__ == "__main__":
    main()
