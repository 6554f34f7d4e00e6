"""`fbc/CfbField-v0`: load ramps on a furnace that changes in more ways than its four instruments can tell apart.

The actuators and instruments are mildly worn, and moving the air is charged. All figures here are assumed.
"""

from types import MappingProxyType
from typing import Any

from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.devices import cost_parts
from fbc_envs.runtime.records import Record
from fbc_envs.tasks.cfb.base import report
from fbc_envs.tasks.cfb.draws import CHANGES, SHIFTED_CHANGES, Changes
from fbc_envs.tasks.cfb.load_follow import CfbLoadFollow

# Each is multiplied or divided by a factor between the first two of these, and on `shift` between the last two.
FACTORS = {"mixing_length": (1.2, 1.4, 1.5), "no_reduction": (1.3, 1.6, 2.0), "lean_slip": (1.15, 1.3, 1.4)}
SHIFTED_O2_DRIFT = (1.0, 1.5)
MILD_FAULTS = {
    "stroke_time": (60.0, 180.0),
    "stiction": (0.0, 0.005),
    "backlash": (0.0, 0.01),
    "delay": (0, 1),
    "actuator_gain": (0.95, 1.05),
    "noise": (1.0, 1.5),
    "bias": (0.0, 1.0),
    "dropout": (0.0, 0.02),
}


def _times_or_over(factors: dict[str, tuple[float, ...]]) -> Changes:
    return {name: ((1 / most - 1, 1 / least - 1), (least - 1, most - 1)) for name, (least, most) in factors.items()}


@kernel
def report_field(setup: Record, episode: Record) -> tuple[float, ...]:
    return (*report(setup, episode), *cost_parts(episode))


class CfbField(CfbLoadFollow):
    id = "fbc/CfbField-v0"
    summary = "Find the best air through load ramps, with worn devices and more unknowns than instruments."
    difficulty = (
        "The best air flows depend on more unknowns than there are instruments, and the oxygen analyser drifts. A "
        "model can find them, but a controller that trusts its model too far fails badly outside the usual range."
    )
    is_field = True
    reference = "o2-trim"
    kernels = CfbLoadFollow.kernels._replace(report=report_field)
    usual_changes = CHANGES | _times_or_over({name: factors[:2] for name, factors in FACTORS.items()})
    shifted_changes = SHIFTED_CHANGES | _times_or_over({name: factors[1:] for name, factors in FACTORS.items()})
    o2_drift = (0.5, 1.0)
    drawn_faults = MappingProxyType(MILD_FAULTS)
    movement_weight = 1.2e6  # s; it makes movement about a fifth of the reference's cost

    def configure(self) -> None:
        super().configure()
        self.cost_name, self.reward_scale = "K + movement", 1.0
        self.report_cost_parts()

    def setup(self) -> dict[str, Any]:
        return {**super().setup(), "o2_drift": SHIFTED_O2_DRIFT} if self.shifted else super().setup()
