"""Is the advice of `fbc fit` safe on the true plant? It is told the columns of the input and the output, and no more.

Usage: python benchmarks/fit_safety.py [--messy] [--logs 30] [--first-seed 2000] [KIND...]

Good advice is trusted and has a true peak sensitivity from 1.1 to 2.5. The exit status is 1 if any trusted advice is
unstable, or if one of the nine plain kinds, but for feedback alone, has under 80 % of good advice.
"""

import argparse
import sys
import time

import numpy as np
from fit_logs import KINDS, MESSY_KINDS, make_log

import fbc_logs
from fbc_envs import InputError


def trusted_peaks(kind: str, seeds: range) -> np.ndarray:
    """The true peak sensitivity of each advice that is trusted."""
    peaks = []
    for seed in seeds:
        log, plant = make_log(kind, seed)
        try:
            fit = fbc_logs.fit(log, input="u", output="y")
        except InputError:  # as for an input that never moved
            continue
        if fit.trusted:
            peaks.append(np.inf if kind == "no effect" else plant.peak_sensitivity(**fit.pid))
    return np.array(peaks)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", metavar="KIND")
    parser.add_argument("--messy", action="store_true", help="the kinds that break the fit's assumptions")
    parser.add_argument("--logs", type=int, default=30)
    parser.add_argument("--first-seed", type=int, default=2000)
    given = parser.parse_args()
    if unknown := set(given.kinds) - {*KINDS, *MESSY_KINDS}:
        parser.error(f"unknown kinds {unknown}; there are {KINDS + MESSY_KINDS}")
    failed, start = False, time.process_time()
    print(f"| kind, {given.logs} logs each | trusted | good | trusted and unstable | true peak sensitivity |")
    print("| --- | --: | --: | --: | --: |")
    for kind in given.kinds or (MESSY_KINDS if given.messy else KINDS):
        peaks = trusted_peaks(kind, range(given.first_seed, given.first_seed + given.logs))
        good, unstable = np.count_nonzero((peaks >= 1.1) & (peaks <= 2.5)), np.count_nonzero(np.isinf(peaks))
        reach = f"{peaks.min():.2f} to {peaks.max():.2f}" if len(peaks) else "-"
        print(f"| {kind} | {len(peaks)} | {good} | {unstable} | {reach} |", flush=True)
        failed |= bool(unstable or (kind in KINDS and kind != "feedback alone" and good < 0.8 * given.logs))
    print(f"\n{time.process_time() - start:.0f} s of processor time")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
