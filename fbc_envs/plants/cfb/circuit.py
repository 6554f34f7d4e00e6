"""The balance of anything that is carried round the furnace: heat, or char. For each volume,

    capacity d(value)/dt = source + inflows - (up + down + loss) value

`up` carries to the next volume, and from the return leg to cell 0; `down` carries to the cell below.
"""

import numpy as np
from numpy.typing import NDArray

from fbc_envs.plants.cfb.parameters import RETURN_LEG
from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.records import Record, record

VOLUMES = RETURN_LEG + 1


def circuit_fields() -> NDArray[np.void]:
    """One record for each volume. The last three fields are working space."""
    names = ("value", "capacity", "up", "down", "loss", "source", "coarse", "offset", "slope")
    return np.repeat(record(**dict.fromkeys(names, 0.0)), VOLUMES)


@kernel
def rate(volumes: Record, i: int) -> float:
    """The time derivative of one volume's value."""
    here, below, above = volumes[i], volumes[(i - 1) % VOLUMES], volumes[(i + 1) % VOLUMES]
    inflow = below["up"] * below["value"] + above["down"] * above["value"]
    return (here["source"] + inflow - (here["up"] + here["down"] + here["loss"]) * here["value"]) / here["capacity"]


@kernel
def relax(volumes: Record, per_second: float) -> None:
    """One implicit Euler step of 1 / `per_second` seconds with frozen coefficients; 0 gives their steady state.

    Eliminating from the top makes each value `offset + slope ×` the one below, and so the return leg's value a
    linear function of cell 0's, which closes the circuit.
    """
    offset = slope = falling = leg_offset = 0.0
    leg_slope = 1.0
    for i in range(RETURN_LEG, 0, -1):
        here = volumes[i]
        held = here.capacity * per_second
        pivot = 1 / (held + here.up + here.down + here.loss - falling * slope)
        here.offset = offset = (held * here.value + here.source + falling * offset) * pivot
        here.slope = slope = volumes[i - 1].up * pivot
        leg_offset += leg_slope * offset
        leg_slope *= slope
        falling = here.down
    bottom, returning = volumes[0], volumes[RETURN_LEG].up
    held = bottom.capacity * per_second
    gained = held * bottom.value + bottom.source + falling * offset + returning * leg_offset
    bottom.value = value = gained / (held + bottom.up + bottom.loss - falling * slope - returning * leg_slope)
    for i in range(1, VOLUMES):
        volumes[i].value = value = volumes[i].offset + volumes[i].slope * value
