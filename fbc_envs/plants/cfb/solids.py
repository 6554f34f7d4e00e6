"""Where the air holds the solids, how they circulate, and what they let the walls take. It settles in seconds."""

from fbc_envs.plants.cfb.parameters import (
    CELLS,
    EXPANSION,
    LOWER_AREA,
    LOWER_CELLS,
    LOWER_HEIGHT,
    RETURN_LEG,
    UPPER_AREA,
    UPPER_HEIGHT,
)
from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.records import Record

SOLIDS_HEAT_CAPACITY = 1100.0  # J/(kg K)
FALLING_RATE = 0.4  # 1/s; the share of a cell's solids that falls back along the walls
EXIT_SPEED = 0.5  # of the solids that leave for the cyclones, as a share of the air's
FLY_ASH = 0.7  # the share of the coal's ash that the cyclones let pass
LEAST_AIR = 1.0  # Nm³/s; the coal's own gases stir a bed that gets no air
WALL_COEFFICIENT, WALL_EXPONENT = 85.0, 0.3  # h = 85 c^0.3 W/(m² K), c in kg/m³ (Baskakov et al. 2001)
_UPPER_VOLUME = UPPER_AREA * UPPER_HEIGHT


@kernel
def suspend(furnace: Record, total_air: float, primary_share: float) -> None:
    """Set each volume's solids, the flows that keep its solids in balance, and its wall's conductance."""
    cfb, char, heat = furnace.cfb, furnace.char, furnace.heat
    lower_speed = max(total_air * primary_share, LEAST_AIR) * (EXPANSION / LOWER_AREA)
    upper_speed = max(total_air, LEAST_AIR) * (EXPANSION / UPPER_AREA)
    # Each cell's solids as a share of those in the cell below.
    dense = lower_speed / (lower_speed + cfb.dense_slip)
    splash = lower_speed / (lower_speed + cfb.splash_slip) * (_UPPER_VOLUME / (LOWER_AREA * LOWER_HEIGHT))
    lean = upper_speed**2 / (upper_speed**2 + cfb.lean_slip**2)
    share, total = 1.0, 0.0
    for i in range(CELLS):
        char[i].capacity = share
        total += share
        share *= dense if i == 0 else splash if i == 1 else lean
    bottom_mass = cfb.bed_mass / total
    for i in range(CELLS):
        char[i].capacity *= bottom_mass
    char[RETURN_LEG].capacity = cfb.return_mass

    leaving = char[CELLS - 1].capacity * upper_speed * (EXIT_SPEED / UPPER_HEIGHT)
    furnace.fly_ash = FLY_ASH * furnace.feed.ash * leaving / (leaving + furnace.feed.ash)
    for i in range(1, CELLS):
        char[i].down = FALLING_RATE * char[i].capacity
        heat[i].down = SOLIDS_HEAT_CAPACITY * char[i].down
        char[i - 1].up = char[i].down + leaving
    char[CELLS - 1].up = leaving
    char[RETURN_LEG].up = leaving - furnace.fly_ash
    for i in range(RETURN_LEG + 1):
        heat[i].capacity = SOLIDS_HEAT_CAPACITY * char[i].capacity + cfb.lining_capacity

    area = cfb.wall_area * (1 - cfb.fouling) * (1 / (CELLS - LOWER_CELLS))
    conductance = area * WALL_COEFFICIENT * (char[LOWER_CELLS].capacity * (1 / _UPPER_VOLUME)) ** WALL_EXPONENT
    thinning = lean**WALL_EXPONENT
    for i in range(LOWER_CELLS, CELLS):
        furnace.cells[i].wall = conductance
        conductance *= thinning
