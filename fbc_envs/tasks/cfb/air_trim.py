"""`fbc/CfbAirTrim-v0`: find the best air at a constant load, after the coal and the walls have changed."""

from typing import Any

import numpy as np

from fbc_envs.plants.cfb.parameters import COAL_RANGE
from fbc_envs.tasks.cfb.base import CfbTask
from fbc_envs.tasks.cfb.draws import NEVER

# Bild 10 shows searches on a changed plant from several starts, with no figures: these are assumed. The changes are
# shares, as in `CHANGES`. The starts, taken in turn, are offsets from the load curves in Nm³/kg and in primary share.
PAPER_LOAD = 34.0
PAPER_CHANGE = {"heating_value": 0.05, "fuel_nitrogen": 0.2, "reactivity": 0.0, "fouling": 0.0}
PAPER_STARTS = ((-0.15, -0.1), (0.45, -0.1), (0.45, 0.12), (-0.15, 0.12))


class CfbAirTrim(CfbTask):
    id = "fbc/CfbAirTrim-v0"
    summary = "Find the best air for a reconstructed furnace at constant load, after an unmeasured change."
    difficulty = (
        "There is no set point. The best air flows move after a change that is not measured, and the controller must "
        "find them again from noisy readings. Too little air is punished far more steeply than too much."
    )
    scenarios = ("paper",)

    def loads(self) -> dict[str, tuple[float, float]]:
        return {"level": (PAPER_LOAD, PAPER_LOAD) if self.scenario else COAL_RANGE, "hold": NEVER, "ramp": (0.0, 0.0)}

    def setup(self) -> dict[str, Any]:
        if not self.scenario:
            return super().setup()
        shares = [np.full((2, 2), PAPER_CHANGE.get(name, 0.0)) for name in self.changes()]
        already_over = {"start": (-1.0, -1.0), "duration": (1.0, 1.0)}
        return {**super().setup(), "change": {"shares": shares, **already_over}, "start_offsets": PAPER_STARTS}
