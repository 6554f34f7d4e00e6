"""What the first release trained with. Its checkpoints and studies go on as they began, though recipes improve."""

from collections.abc import Mapping
from typing import Any

from baselines.registry import fits_shipped
from fbc_envs.task import Task
from tuning.learning.base_controller import Rival, reference_rival
from tuning.learning.recipes import Recipe, starting_recipe

_RIVALS = {
    "fbc/SolarBedServo-v0": Rival(
        "pid",
        {"kp": 7.7387075e-05, "ti": 48000.0, "td": 7.2529927},
        3_000_000,
    ),
    "fbc/SolarBedClouds-v0": Rival(
        "pi-ff",
        {"kp": 9.3826694e-05, "ti": 574.53141, "feed_forward": 0.93145171, "lead": 0.98978202},
        3_000_000,
    ),
    "fbc/BoilerServo-v0": Rival(
        "pid",
        {"kp": 0.10374127, "ti": 1361.973, "td": 37.690628},
        4_500_000,
    ),
    "fbc/BoilerFuelChange-v0": Rival(
        "pid",
        {"kp": 0.07165632, "ti": 122.29571, "td": 42.797025},
        18_000_000,
    ),
    "fbc/CfbAirTrim-v0": Rival(
        "extremum-seeking",
        {"across_gain": 6.0051146, "across_speed": 3.5014832, "across_probe": 0.2000734, "along_gain": 3.0064558,
         "along_speed": 0.50050617, "along_probe": 0.18007535, "period": 8997.3123, "washout": 359.88852,
         "surprise": 0.039919913, "spread": 0.3, "ramp_caution": 5.0, "binary_share": 0.10004946, "memory": 965.32827,
         "lag": 1229.4761, "output_ridge": 0.011907112, "input_ridge": 0.00094438739},
        7_200_000,
    ),
    "fbc/CfbLoadFollow-v0": Rival(
        "extremum-seeking",
        {"across_gain": 100.0, "across_speed": 4.3702826, "across_probe": 0.03, "along_gain": 0.8333755,
         "along_speed": 5.0, "along_probe": 0.01, "period": 14168.456, "washout": 67.949952, "surprise": 0.10509848,
         "spread": 0.75829438, "ramp_caution": 0.29311599, "binary_share": 0.045386746, "memory": 964.64466,
         "lag": 1049.8139, "output_ridge": 0.0044324755, "input_ridge": 0.00078434061},
        7_200_000,
    ),
    "fbc/IncineratorLinear-v0": Rival(
        "lqr",
        {"h1_weight": 1.0, "h2_weight": 1.0, "steam_weight": 1.0, "alpha": 0.0},
        0,
    ),
    "fbc/Incinerator-v0": Rival(
        "lqr-tuned",
        {"h1_weight": 0.88355056, "h2_weight": 0.51347998, "o2_weight": 0.48839791, "steam_weight": 0.79230744,
         "observer_speed": 1.2339087, "alpha": 0.0},
        9_000_000,
    ),
}  # fmt: skip
_OWN: dict[tuple[str, str], dict[str, float]] = {
    ("fbc/SolarBedServo-v0", "residual-ppo"): {"repeat": 2, "bound": 1.0},
    ("fbc/SolarBedClouds-v0", "residual-ppo"): {"steps": 2_000_000, "bound": 0.5},
    ("fbc/BoilerServo-v0", "residual-ppo"): {"bound": 1.0, "log_std": -1.5},
    ("fbc/BoilerFuelChange-v0", "residual-ppo"): {"steps": 9_000_000, "bound": 0.5},
    ("fbc/BoilerFuelChange-v0", "sac"): {},
    ("fbc/CfbAirTrim-v0", "residual-ppo"): {"bound": 1.0},
    ("fbc/CfbLoadFollow-v0", "residual-ppo"): {"bound": 1.0},
    ("fbc/CfbLoadFollow-v0", "sac"): {},
    ("fbc/Incinerator-v0", "residual-ppo"): {"steps": 12_000_000, "bound": 0.5},
}
"""What a learner had beyond the values of all on its task, where that has changed since."""


def released(task: Task, algo: str, hyper: Mapping[str, Any]) -> tuple[Recipe, Rival]:
    """The recipe and the rival that the first release took for this call."""
    rival = _RIVALS.get(task.id) if fits_shipped(task) else None
    recipe = starting_recipe(task.id, algo, {"memory": 0, **hyper}, _OWN.get((task.id, algo)))
    return recipe, rival or reference_rival(task)
