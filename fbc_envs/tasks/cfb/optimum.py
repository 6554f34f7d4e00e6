"""The steady cost of a furnace, and the air that makes it least."""

import math

from fbc_envs.plants.cfb.furnace import ignite, settle
from fbc_envs.plants.cfb.gas import read_flue
from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.records import Record
from fbc_envs.tasks.cfb.cost import air_terms, fire_terms

AIR_PER_COAL = (2.6, 4.0)  # Nm³/kg; air ratios of 1.03 to 1.58 with the nominal coal
PRIMARY_SHARE = (0.3, 0.8)
_NUDGE, _LONGEST_MOVE, _SETTLED, _GRID = 5e-4, 0.2, 1e-5, 6  # in shares of those ranges; points per side
_MOST_MOVES = 60


@kernel
def air_at(across: float, up: float) -> tuple[float, float]:
    """Air per coal and primary share at a point of the unit square."""
    return (
        AIR_PER_COAL[0] + across * (AIR_PER_COAL[1] - AIR_PER_COAL[0]),
        PRIMARY_SHARE[0] + up * (PRIMARY_SHARE[1] - PRIMARY_SHARE[0]),
    )


@compiled
def _log_cost(furnace: Record, limits: Record, coal: float, across: float, up: float) -> float:
    air_per_coal, share = air_at(across, up)
    settle(furnace, air_per_coal * coal, share, coal)
    temperature, co, no, _ = read_flue(furnace)
    air = furnace.total_air
    return math.log(sum(air_terms(limits, air, share) + fire_terms(limits, air, temperature, co, no)) + 1e-300)


@kernel
def _newton_move(x: float, y: float, gx: float, gy: float, hxx: float, hxy: float, hyy: float) -> tuple[float, float]:
    """A downhill move from (x, y). A coordinate that the gradient presses against its bound stays there."""
    if (x <= 0 and gx > 0) or (x >= 1 and gx < 0):
        gx = hxy = 0.0
    if (y <= 0 and gy > 0) or (y >= 1 and gy < 0):
        gy = hxy = 0.0
    least_curvature = (hxx + hyy) / 2 - math.hypot((hxx - hyy) / 2, hxy)
    shift = max(1e-3 - 2 * least_curvature, 0.0)
    hxx, hyy = hxx + shift, hyy + shift
    determinant = hxx * hyy - hxy * hxy
    dx, dy = (hxy * gy - hyy * gx) / determinant, (hxy * gx - hxx * gy) / determinant
    # Along a bound, Newton's move may point outwards although the gradient does not.
    if (x <= 0 and dx < 0) or (x >= 1 and dx > 0):
        dx, dy = 0.0, -gy / hyy
    elif (y <= 0 and dy < 0) or (y >= 1 and dy > 0):
        dx, dy = -gx / hxx, 0.0
    shorter = _LONGEST_MOVE / max(math.hypot(dx, dy), _LONGEST_MOVE)
    return shorter * dx, shorter * dy


@compiled
def descend(furnace: Record, limits: Record, coal: float, x: float, y: float) -> tuple[float, float, float]:
    """Newton's method on ln K from (x, y) in the unit square: the least K, and where it lies."""
    here = _log_cost(furnace, limits, coal, x, y)
    for _ in range(_MOST_MOVES):
        left = _log_cost(furnace, limits, coal, x - _NUDGE, y) - here
        below = _log_cost(furnace, limits, coal, x, y - _NUDGE) - here
        right = _log_cost(furnace, limits, coal, x + _NUDGE, y) - here
        corner = _log_cost(furnace, limits, coal, x + _NUDGE, y + _NUDGE) - here
        above = _log_cost(furnace, limits, coal, x, y + _NUDGE) - here
        gx, gy = (right - left) / (2 * _NUDGE), (above - below) / (2 * _NUDGE)
        hxx, hxy, hyy = (right + left) / _NUDGE**2, (corner - right - above) / _NUDGE**2, (above + below) / _NUDGE**2
        dx, dy = _newton_move(x, y, gx, gy, hxx, hxy, hyy)
        while math.hypot(dx, dy) > _SETTLED:
            new_x, new_y = min(max(x + dx, 0.0), 1.0), min(max(y + dy, 0.0), 1.0)
            there = _log_cost(furnace, limits, coal, new_x, new_y)
            if there < here:
                x, y, here = new_x, new_y, there
                break
            dx, dy = dx / 2, dy / 2
        else:
            break
    return math.exp(here), x, y


@compiled
def search(furnace: Record, limits: Record, coal: float) -> tuple[float, float, float]:
    """`descend` from the best point of a coarse grid."""
    best, x, y = math.inf, 0.5, 0.5
    for point in range(_GRID * _GRID):
        across, up = (point // _GRID + 0.5) / _GRID, (point % _GRID + 0.5) / _GRID
        ignite(furnace)
        value = _log_cost(furnace, limits, coal, across, up)
        if value < best:
            best, x, y = value, across, up
    ignite(furnace)
    return descend(furnace, limits, coal, x, y)
