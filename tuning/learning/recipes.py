"""The learners' hyper-parameters and step budgets, per task."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from baselines.registry import LEARNERS, SHIPPED
from fbc_envs.errors import InputError, nearest, whole_number
from fbc_envs.files import read_json
from fbc_envs.plants.parameters import finite_number
from fbc_envs.registry import short_name

VERSION = 1
_LEAST = {"depth": 0, "batch": 2, "rollout": 2, "memory": 0, "clone": 0}


@dataclass(frozen=True)
class Recipe:
    """Counts of steps are the task's own; `gamma` and `rollout` are per decision."""

    steps: int = 4_000_000
    envs: int = 256
    repeat: int = 1
    """Steps per decision."""
    horizon: int = 1_000_000
    """Training episodes are cut after this many steps, so that the learner sees more of their beginnings."""
    frames: int = 1
    """Decisions whose observations the network sees."""
    width: int = 64
    depth: int = 2
    """Hidden layers of the policy; 0 makes it linear. The critic always has two."""
    relu: bool = True
    """ReLU between layers, or else tanh."""
    learning_rate: float = 2e-3
    """At the start; it falls linearly to zero."""
    gamma: float = 0.97
    batch: int = 1024
    compression: float = 0.0
    """The learner is paid -log(1 + compression × c) / compression for a scaled cost c; at 0, -c itself."""
    normalize: bool = True
    """Whether observations are normalised by their running mean and deviation."""
    bound: float = 0.25
    """residual-ppo: the largest correction, in action units."""
    reach: float = 1.0
    """ppo and sac: the share of the action range that the policy may use."""
    rollout: int = 32
    """PPO: decisions per environment and update."""
    epochs: int = 4
    gae_lambda: float = 0.9
    clip_range: float = 0.2
    log_std: float = -1.0
    """PPO: the exploration noise at the start."""
    gradient_steps: int = 1
    """SAC: per decision of all environments."""
    tau: float = 0.02
    entropy: float = -2.0
    """SAC: the target entropy per action."""
    memory: int = 0
    """Time scales at which the network sees the past: of 4, 16, 64... decisions."""
    clone: int = 0
    """ppo and sac: episodes of the best controller that the policy imitates before it learns."""
    paired: bool = False
    """Whether the learner is paid only the difference to the best controller, which plays the same episodes."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if field.type is bool:
                value = bool(value)
            elif field.type is int:
                whole = int(value) if isinstance(value, float) and value.is_integer() else value
                value = whole_number(field.name, whole, _LEAST.get(field.name, 1))
            else:
                value = finite_number(field.name, value)
            object.__setattr__(self, field.name, value)
        for name in ("learning_rate", "gamma", "gae_lambda", "clip_range", "tau", "reach"):
            if not 0 < getattr(self, name) <= 1:
                raise InputError(f"{name} must be above 0 and at most 1, not {getattr(self, name):g}")
        if self.compression < 0 or not 0 < self.bound <= 2:
            raise InputError("compression must be at least 0, and bound above 0 and at most 2")

    @property
    def needs_rival(self) -> bool:
        """Whether the best controller teaches the learner."""
        return bool(self.clone or self.paired)

    def stored(self) -> dict[str, Any]:
        """The values that name a checkpoint or a study. Those that the first release lacked count only if set."""
        later = ("memory", "clone", "paired")
        return {name: value for name, value in vars(self).items() if value or name not in later}


_SAC: dict[str, Any] = {"steps": 500_000, "envs": 32, "batch": 256, "learning_rate": 2e-3, "normalize": False}

# What differs from the defaults: for every learner on the task, then for one.
_CFB: dict[str, Any] = {"frames": 3, "log_std": -2.0, "gamma": 0.9, "compression": 1.0, "normalize": False}
_GRATE: dict[str, Any] = {"depth": 0, "repeat": 4, "normalize": False}
_GRATE_SAC: dict[str, Any] = {"depth": 2, "horizon": 300, "gamma": 0.96, "tau": 0.05, "compression": 3.0}
# Beside a twin, little noise will do. A move is charged at once and pays late, so the rollouts look far ahead.
_PAIRED: dict[str, Any] = {"paired": True, "compression": 0.1, "log_std": -2.5, "learning_rate": 1e-3, "epochs": 3}
_PAIRED |= {"envs": 192, "rollout": 64, "gamma": 0.97, "gae_lambda": 0.97}
_PAIRED_GRATE: dict[str, Any] = {**_PAIRED, "steps": 6_000_000, "repeat": 12, "rollout": 32, "envs": 256, "bound": 0.1}
_BY_TASK: dict[str, dict[str, dict[str, Any]]] = {
    "fbc/SolarBedServo-v0": {
        "all": {"compression": 0.3, "normalize": False, "log_std": -1.5},
        "ppo": {"steps": 8_000_000, "gamma": 0.98, "gae_lambda": 0.95},
        "residual-ppo": {**_PAIRED, "repeat": 2, "bound": 0.5, "log_std": -2.0},
    },
    "fbc/SolarBedClouds-v0": {
        "all": {"compression": 10.0, "gamma": 0.9, "frames": 2, "normalize": False},
        "ppo": {"steps": 3_000_000},
        "residual-ppo": {**_PAIRED, "steps": 2_000_000, "bound": 0.5, "compression": 1.0, "gamma": 0.93},
        "sac": {"steps": 300_000, "compression": 1.0, "gamma": 0.93},
    },
    "fbc/BoilerServo-v0": {
        "all": {"repeat": 2, "compression": 3.0, "gamma": 0.96, "frames": 2, "gae_lambda": 0.95},
        "ppo": {"steps": 8_000_000, "log_std": -0.7},
        "residual-ppo": {**_PAIRED, "steps": 12_000_000, "repeat": 8, "bound": 0.2, "log_std": -2.0, "memory": 3},
        "sac": {"steps": 900_000, "repeat": 3, "compression": 1.0},
    },
    "fbc/BoilerFuelChange-v0": {
        "all": {"repeat": 3, "compression": 3.0, "log_std": -2.0, "frames": 4},
        "ppo": {"steps": 12_000_000},
        "residual-ppo": {**_PAIRED, "steps": 10_000_000, "repeat": 8, "frames": 2, "bound": 0.1, "compression": 1.0},
        "sac": {"steps": 1_500_000},
    },
    "fbc/CfbAirTrim-v0": {
        "all": {**_CFB, "repeat": 5},
        "ppo": {"steps": 8_000_000},
        "residual-ppo": {"bound": 0.2},
        "sac": {"steps": 1_500_000},
    },
    "fbc/CfbLoadFollow-v0": {
        "all": {**_CFB, "repeat": 4},
        "ppo": {"steps": 8_000_000},
        "residual-ppo": {"bound": 0.2},
        "sac": {"steps": 1_500_000},
    },
    "fbc/IncineratorLinear-v0": {
        "all": {
            **_GRATE,
            **{"horizon": 400, "log_std": -3.0, "gamma": 0.985, "compression": 1.0},
            **{"learning_rate": 3e-3, "gae_lambda": 0.97, "rollout": 64, "envs": 128},
        },
        "ppo": {"steps": 8_000_000},
        "residual-ppo": {"steps": 2_000_000, "bound": 0.05},
        "sac": {**_GRATE_SAC, "steps": 2_000_000, "repeat": 8, "reach": 0.3, "entropy": -1.0},
    },
    "fbc/Incinerator-v0": {
        "all": {
            **_GRATE,
            **{"horizon": 600, "log_std": -1.5, "gamma": 0.99, "compression": 0.1},
            **{"depth": 2, "learning_rate": 5e-4, "gae_lambda": 0.97, "rollout": 128, "envs": 64},
        },
        "ppo": {"steps": 24_000_000},
        "residual-ppo": {**_PAIRED_GRATE, "horizon": Recipe.horizon},
        "sac": {**_GRATE_SAC, "steps": 2_500_000, "entropy": -3.0},
    },
}
_BY_TASK |= {
    "fbc/SolarBedField-v0": {
        "all": {"compression": 1.0, "gamma": 0.95, "frames": 2, "log_std": -2.0, "normalize": False},
        "ppo": {"steps": 6_000_000},
        "residual-ppo": {**_PAIRED, "steps": 3_000_000, "bound": 0.5, "gae_lambda": 0.95},
    },
    "fbc/BoilerField-v0": {
        "all": {"repeat": 3, "compression": 1.0, "gamma": 0.98, "gae_lambda": 0.95, "log_std": -2.0, "frames": 4},
        "ppo": {"steps": 12_000_000},
        "residual-ppo": {**_PAIRED, "steps": 16_000_000, "repeat": 14, "frames": 2, "bound": 0.1, "gamma": 0.98},
        "sac": {"steps": 1_500_000},
    },
    "fbc/CfbField-v0": {
        **_BY_TASK["fbc/CfbLoadFollow-v0"],
        "residual-ppo": {
            **_PAIRED,
            **{"steps": 5_000_000, "repeat": 12, "frames": 1, "bound": 0.05, "gamma": 0.95, "rollout": 32, "envs": 128},
        },
    },
    "fbc/IncineratorField-v0": {
        **_BY_TASK["fbc/Incinerator-v0"],
        # Wet loads and load changes come throughout an episode, so none is cut short.
        "all": {**_BY_TASK["fbc/Incinerator-v0"]["all"], "horizon": Recipe.horizon, "log_std": -2.5},
        "sac": {**_GRATE_SAC, "horizon": Recipe.horizon, "steps": 2_500_000, "entropy": -3.0},
    },
}
_MEMORY = {
    **dict.fromkeys(["fbc/BoilerFuelChange-v0", "fbc/BoilerField-v0"], 4),
    **dict.fromkeys(["fbc/CfbAirTrim-v0", "fbc/CfbLoadFollow-v0", "fbc/CfbField-v0"], 3),
    **dict.fromkeys(["fbc/SolarBedField-v0", "fbc/IncineratorField-v0"], 3),
}
"""The tasks that hide more than their observations tell, and the time scales that a learner remembers there."""


def starting_recipe(
    task_id: str, algo: str, hyper: Mapping[str, Any] | None = None, own: Mapping[str, Any] | None = None
) -> Recipe:
    """The recipe from which a search starts, with some values replaced. `own` stands in for the learner's entry."""
    if algo not in LEARNERS:
        raise nearest("algorithm", algo, LEARNERS)
    names = [field.name for field in dataclasses.fields(Recipe)]
    for name in hyper or ():
        if name not in names:
            raise nearest("hyper-parameter", name, names)
    chosen = _BY_TASK.get(task_id, {})
    own = chosen.get(algo, {}) if own is None else own
    values = {**chosen.get("all", {}), **(_SAC if algo == "sac" else {}), **own}
    return Recipe(**{"memory": _MEMORY.get(task_id, 0), **values, **(hyper or {})})


def recipe_path(task_id: str, algo: str, root: Path = SHIPPED) -> Path:
    """Where a search leaves what it found."""
    return root / short_name(task_id) / f"{algo}.recipe.json"


def searched(task_id: str, algo: str, root: Path = SHIPPED) -> tuple[dict[str, Any], int]:
    """The hyper-parameters that a search found and the steps that it spent; none and 0 without one."""
    path = recipe_path(task_id, algo, root)
    if algo not in LEARNERS or not path.is_file():
        return {}, 0
    match read_json(path, "recipe", VERSION):
        case {"hyper": dict(hyper), "search_steps": int(steps)}:
            return hyper, steps
    raise InputError(f"{path} has no valid 'hyper' and 'search_steps'")


def recipe(task_id: str, algo: str, hyper: Mapping[str, Any] | None = None, root: Path = SHIPPED) -> Recipe:
    """The recipe of a learner on a task, with what a search left under `root`, and with some values replaced."""
    return starting_recipe(task_id, algo, {**searched(task_id, algo, root)[0], **(hyper or {})})


def learners(task_id: str) -> list[str]:
    """The learners of a task's leaderboard."""
    return list(LEARNERS)
