"""Whether a stored result has come back, and if not, whether rounding explains the difference.

Processors round a matrix product differently, which now and then changes the last bit of an action. A stable loop
forgets that, and an unstable one amplifies it. A figure that differs is therefore measured twice more, with all actions
one bit higher and one bit lower. It is excused only if it is shown to be that sensitive.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fbc_envs.runtime.records import Array
from leaderboards.robustness.front import Front
from leaderboards.robustness.stress import Stress
from leaderboards.scoring.records import ResultRecord

TOLERANCE = 1e-4
"""Relative, on each episode's cost."""
COARSE = 0.02
"""Relative, on what a rounding error can tip: counts of reversals, margins, costs under stiction, and fronts."""
AMPLIFIED = 30
"""A difference may be this many times that of a nudged run. In an unstable episode both are as good as random."""
_EXACT = ("fingerprint", "training_seeds", "steps_spent", "sizes")

Stored = ResultRecord | Stress | Front


class Finding(NamedTuple):
    """The first figure of a file that differs."""

    text: str
    rounding: bool = False
    """Whether rounding explains all of the file's differences."""


def _figures(result: Stored, episodes: int | None) -> dict[str, tuple[Array, float]]:
    """Each figure, and its tolerance. A record that is cut to `episodes` has no means to compare."""
    fine: dict[str, Any]
    coarse: dict[str, Any]
    if isinstance(result, Front):
        fine, coarse = {}, {"cost": result.cost, "travel": result.travel}
    elif isinstance(result, Stress):
        margins = {"gain_margin": result.gain_margin, "delay_margin": result.delay_margin}
        fine, coarse = {"cost": result.cost}, result.faults | margins
    else:
        fine, coarse = {"cost": result.costs[:, :episodes]}, {"offset": result.offset} if result.offset else {}
        if episodes is None:
            fine |= {"trips": result.trips, "travel": result.travel, "violations": result.violations}
            coarse |= {"reversals": result.reversals} if result.reversals else {}
    kinds = (fine, TOLERANCE), (coarse, COARSE)
    return {name: (np.array(value, float, ndmin=1), share) for kind, share in kinds for name, value in kind.items()}


def compare(stored: Stored, run: Callable[[int], Stored]) -> Finding | None:
    """How a result differs from `run(0)`, if it does. `run(1)` and `run(-1)` give it with nudged actions."""
    fresh, episodes = run(0), None
    for name in _EXACT:
        if (was := getattr(stored, name, None)) != (now := getattr(fresh, name, None)):
            return Finding(f"{name} is {now}, and the record has {was}")
    if (
        isinstance(stored, ResultRecord)
        and isinstance(fresh, ResultRecord)
        and len(fresh.cost[0]) < len(stored.cost[0])
    ):
        episodes = len(fresh.cost[0])
    old, new = _figures(stored, episodes), {name: value for name, (value, _) in _figures(fresh, episodes).items()}
    for name, (value, _) in old.items():
        if (shape := new[name].shape if name in new else None) != value.shape:
            return Finding(f"{name} has shape {shape}, and the record has {value.shape}")

    def differences(slack: dict[str, Array]) -> list[str]:
        found = []
        for name, (value, share) in old.items():
            least = slack.get(name, 0.0) + (0.01 if name == "offset" else 1e-12)
            for at in np.argwhere(~np.isclose(new[name], value, share, least, equal_nan=True)).tolist():
                found.append(f"{name}{at} is {new[name][*at]:.7g}, and the record has {value[*at]:.7g}")
        return found

    if not (found := differences({})):
        return None
    up, down = (_figures(run(nudge), episodes) for nudge in (1, -1))
    moved = {name: np.maximum(abs(up[name][0] - new[name]), abs(down[name][0] - new[name])) for name in old}
    if left := differences({name: AMPLIFIED * np.nan_to_num(each) for name, each in moved.items()}):
        return Finding(left[0])
    return Finding(f"{found[0]}; rounding explains this file's differences, {len(found)} in all", rounding=True)
