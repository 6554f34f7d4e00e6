"""What can be checked of a task's attributes without running it."""

import math
import numbers
import warnings
from collections import Counter
from typing import Any

from fbc_envs.errors import InputError, InputWarning, whole_number
from fbc_envs.runtime.kernels import Kernels
from fbc_envs.runtime.signals import Signals

_OUR_KEYS = ("cost", "violation")
# The time of a trajectory, and keys of `info` that Gymnasium or Stable-Baselines3 write at an episode's end.
_SHARED_KEYS = ("time", "episode", "final_obs", "final_info", "terminal_observation")


def check_declaration(task: Any) -> None:
    """Raise an `InputError` that names the first attribute of a `Task` with which results would be wrong."""
    for name in ("period", "reward_scale"):
        if not (isinstance(value := getattr(task, name), numbers.Real) and 0 < float(value) < math.inf):
            raise InputError(f"the {name} of {task.id} must be a number above 0, not {value!r}")
    whole = isinstance(task.steps, float) and task.steps.is_integer()
    whole_number(f"the steps of {task.id}", int(task.steps) if whole else task.steps, 1)
    if not isinstance(task.kernels, Kernels):
        raise InputError(f"the kernels of {task.id} must be Kernels(begin, advance, observe, report)")
    for role in ("observations", "actions", "reported"):
        if not isinstance(signals := getattr(task, role), Signals):
            raise InputError(f"the {role} of {task.id} must be Signals(Signal(name, unit), ...), not {signals!r:.80}")
    for signal in (*task.observations, *task.actions):
        if not (math.isfinite(signal.centre) and math.isfinite(signal.scale) and signal.scale):
            raise InputError(f"the signal {signal.name!r} of {task.id} needs a finite centre and a scale other than 0")
    for name, count in Counter(task.reported.names).items():
        if count > 1 or name in _OUR_KEYS:
            why = "twice" if count > 1 else "but info uses that name itself"
            raise InputError(f"{task.id} reports a signal named {name!r}, {why}: rename it")
        if name in _SHARED_KEYS:
            text = f"{task.id} reports a signal named {name!r}, a name that trajectories or info use too: rename it"
            warnings.warn(text, InputWarning, stacklevel=4)
