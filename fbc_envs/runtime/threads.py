"""One step of a large batch on several cores.

These are plain threads that sleep between steps, not an OpenMP pool, which a fork would break and torch would share.
"""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numba
import numpy as np

from fbc_envs.runtime.engine import ODD_COST, REFUSE
from fbc_envs.runtime.records import Array

MOST_THREADS = 8


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Threads do not survive a fork, so each process has its own."""
    return ThreadPoolExecutor(MOST_THREADS - 1, "fbc-step")


def count(size: int, episodes_per_thread: int | None) -> int:
    """How many threads step a batch. `NUMBA_NUM_THREADS`, by default the usable cores, limits them."""
    paying = size // episodes_per_thread if episodes_per_thread else 1
    return max(min(paying, numba.config.NUMBA_NUM_THREADS, MOST_THREADS), 1)


def step(
    run: Callable[..., int],
    threads: int,
    setups: Any,
    episodes: Any,
    actions: Any,
    observations: Any,
    values: Array,
    flags: Any,
) -> int:
    """What `run`, a step of the engine, does, with each thread on a part of the episodes."""
    if not np.isfinite(actions).all() or (setups["after_end"][0] == REFUSE and episodes["ended"].any()):
        return run(setups, episodes, actions, observations, values, flags)  # It refuses the whole step.

    def advance(first: int, last: int) -> int:
        part = slice(first, last)
        columns = np.empty((len(values), last - first)), np.empty((len(flags), last - first), bool)
        # A setup holds scratch space, so each thread needs its own.
        ended = run(setups.copy(), episodes[part], actions[part], observations[part], *columns)
        values[:, part], flags[:, part] = columns
        return ended

    own, *others = pairwise(len(episodes) * place // threads for place in range(threads + 1))
    started = [_pool(os.getpid()).submit(advance, *part) for part in others]
    ended = [advance(*own), *(each.result() for each in started)]
    return ODD_COST if ODD_COST in ended else sum(ended)
