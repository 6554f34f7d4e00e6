"""The clock of `timed-mpc`: how far the present set point is into its hold, by the rule of `SolarBedServo`."""

from typing import Any

from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.records import Record
from fbc_envs.tasks.solar_bed.base import BURNOUT_LAG
from fbc_envs.tasks.solar_bed.servo import TRAVEL, time_to_reach


def clock_fields() -> dict[str, Any]:
    """What `time_hold` remembers: the seconds since the last step, and those that the nominal bed needs for it."""
    return {"elapsed": 0.0, "nominal": 0.0}


@kernel
def time_hold(clock: Record, held: Record, bed: Record, setpoint: float, period: float, mass: float) -> None:
    """Once a period: update `held` for a bed of `mass` times the nominal one."""
    clock.elapsed += period
    if setpoint != held.setpoint:
        clock.elapsed, clock.nominal = 0.0, time_to_reach(bed, held.setpoint, setpoint)
        held.setpoint, held.stepped = setpoint, True
    travel = TRAVEL * (BURNOUT_LAG + mass * (clock.nominal - BURNOUT_LAG)) if held.stepped else 0.0
    held.age = clock.elapsed - travel
