"""Is the advice of `fbc fit` safe on the true plant? It is told the columns of the input and the output, and no more.

Usage: python benchmarks/fit_safety.py [--messy] [--logs 30] [--first-seed 2000] [KIND...]

Good advice is trusted and has a true peak sensitivity from 1.1 to 2.5. The last two columns count the trusted fits
whose gain is within 20 % of the truth, and those whose error bar covers it. The exit status is 1 if any trusted advice
is unstable, if one of the nine plain kinds, but for feedback alone, has under 80 % of good advice, or if under 90 % of
the logs with two modes, an early step or bursts are trusted with such a gain.
"""

import argparse
import sys
import time

import numpy as np
from fit_logs import KINDS, MESSY_KINDS, THERMAL_KINDS, make_log

import fbc_logs
from fbc_envs import InputError


def trusted_fits(kind: str, seeds: range) -> np.ndarray:
    """Three rows: the true peak sensitivity, the gain's miss and its error bar. Both are shares of the true gain."""
    fits = []
    for seed in seeds:
        log, plant = make_log(kind, seed)
        try:
            fit = fbc_logs.fit(log, input="u", output="y")
        except InputError:  # as for an input that never moved
            continue
        if fit.trusted:
            peak = np.inf if kind == "no effect" else plant.peak_sensitivity(**fit.pid)
            fits.append((peak, abs(fit.figures["gain"] / plant.gain - 1), fit.error_bars["gain"] / abs(plant.gain)))
    return np.reshape(fits, (-1, 3)).T


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", metavar="KIND")
    parser.add_argument("--messy", action="store_true", help="the kinds that break the fit's assumptions")
    parser.add_argument("--logs", type=int, default=30)
    parser.add_argument("--first-seed", type=int, default=2000)
    given = parser.parse_args()
    if unknown := set(given.kinds) - {*KINDS, *THERMAL_KINDS, *MESSY_KINDS}:
        parser.error(f"unknown kinds {unknown}; there are {KINDS + THERMAL_KINDS + MESSY_KINDS}")
    failed, start = False, time.process_time()
    columns = ("trusted", "good", "unstable", "true peak sensitivity", "gain within 20 %", "error bar covers")
    print(f"| kind, {given.logs} logs each | {' | '.join(columns)} |\n| --- |{' --: |' * len(columns)}")
    for kind in given.kinds or (MESSY_KINDS if given.messy else KINDS + THERMAL_KINDS):
        peaks, misses, bars = trusted_fits(kind, range(given.first_seed, given.first_seed + given.logs))
        good, unstable = np.count_nonzero((peaks >= 1.1) & (peaks <= 2.5)), np.count_nonzero(np.isinf(peaks))
        reach = f"{peaks.min():.2f} to {peaks.max():.2f}" if len(peaks) else "-"
        near, covered = np.count_nonzero(misses < 0.2), np.count_nonzero(misses <= bars)
        gains = f"{near} | {covered}" if np.isfinite(misses).any() else "- | -"
        print(f"| {kind} | {len(peaks)} | {good} | {unstable} | {reach} | {gains} |", flush=True)
        failed |= kind in ("two modes", "early step", "bursts") and bool(near < 0.9 * given.logs)
        failed |= bool(unstable or (kind in KINDS and kind != "feedback alone" and good < 0.8 * given.logs))
    print(f"\n{time.process_time() - start:.0f} s of processor time")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
