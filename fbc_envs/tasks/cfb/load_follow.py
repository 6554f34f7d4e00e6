"""`fbc/CfbLoadFollow-v0`: find the best air after an unmeasured change, while the load ramps up and down."""

from fbc_envs.plants.cfb.parameters import COAL_RANGE
from fbc_envs.tasks.cfb.base import CfbTask

# A ramp of 0.0057 kg/s² is 1 % of full load per minute.
LOADS = {"level": COAL_RANGE, "hold": (1800.0, 7200.0), "ramp": (0.002, 0.006)}
SHIFTED_LOADS = {"level": COAL_RANGE, "hold": (900.0, 1800.0), "ramp": (0.006, 0.012)}


class CfbLoadFollow(CfbTask):
    id = "fbc/CfbLoadFollow-v0"
    described_by = "fbc_envs.tasks.cfb.description:LoadFollow"
    summary = "Find the best air for a reconstructed furnace after an unmeasured change, while its load ramps."
    difficulty = (
        "There is no set point, and the best air flows move with the load as well as with a change that is not "
        "measured. A controller that searches by trial cannot tell its own effect from that of the load's ramp."
    )

    def loads(self) -> dict[str, tuple[float, float]]:
        return SHIFTED_LOADS if self.shifted else LOADS
