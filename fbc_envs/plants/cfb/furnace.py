"""One furnace as a record, stepped in time or solved for its steady state.

The states are each volume's `heat[i].value`, its temperature in K above 25 °C, and `char[i].value`, its char in kg
per kg of solids. No volume gets colder than the coal: a dead bed would stop drying it.
"""

import math
from typing import Any

from fbc_envs.plants.cfb.circuit import VOLUMES, circuit_fields, rate, relax
from fbc_envs.plants.cfb.coal import CHAR_HEAT, MOLAR_C, devolatilise, feed_fields
from fbc_envs.plants.cfb.gas import burn, cell_fields, flue_fields
from fbc_envs.plants.cfb.parameters import BED_CELL, CELLS, DATUM, CfbParameters
from fbc_envs.plants.cfb.solids import suspend
from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.records import Record

MAX_PASSES, TOLERANCE = 2000, 1e-10
_BOLD_PASSES = 80
_HELD_BURNING, _MOVEMENT_PER_STEP = 0.85, 0.18


def furnace_fields(parameters: CfbParameters) -> dict[str, Any]:
    """The record of one furnace."""
    return {
        "cfb": parameters,
        **dict.fromkeys(("total_air", "primary_share", "fly_ash"), 0.0),
        "feed": feed_fields(),
        "flue": flue_fields(),
        "cells": cell_fields(),
        "heat": circuit_fields(),
        "char": circuit_fields(),
    }


@compiled
def supply(furnace: Record, total_air: float, primary_share: float, coal: float) -> None:
    """Apply new inputs, or new parameters, to the present state."""
    furnace.total_air, furnace.primary_share = total_air, primary_share
    devolatilise(furnace.cfb, coal, furnace.feed)
    suspend(furnace, total_air, primary_share)
    burn(furnace)


@kernel
def _begin_step(volumes: Record, per_second: float) -> None:
    """Keep the outcome of one whole step in `coarse`, and take the first of two half steps."""
    for i in range(VOLUMES):
        volumes[i].coarse = volumes[i].value
    relax(volumes, per_second)
    for i in range(VOLUMES):
        volumes[i].coarse, volumes[i].value = volumes[i].value, volumes[i].coarse
    relax(volumes, 2 * per_second)


@kernel
def _end_step(volumes: Record, per_second: float) -> None:
    relax(volumes, 2 * per_second)
    for i in range(VOLUMES):
        volumes[i].value = max(2 * volumes[i].value - volumes[i].coarse, 0.0)


@kernel
def _hold_burning(furnace: Record, per_second: float) -> None:
    """Treat most of the char's burning explicitly: it follows the O₂ supply more than the char, and so errs less."""
    for i in range(CELLS):
        char = furnace.char[i]
        held = min(_HELD_BURNING * furnace.cells[i].burning, char.capacity * per_second / 2)
        char.loss -= held
        char.source -= held * char.value


@compiled
def integrate(furnace: Record, seconds: float) -> None:
    """One step of semi-implicit Euler with Richardson extrapolation: second order, and it damps the fast mixing."""
    per_second = 1 / seconds
    _hold_burning(furnace, per_second)
    _begin_step(furnace.heat, per_second)
    _begin_step(furnace.char, per_second)
    burn(furnace)
    _hold_burning(furnace, per_second)
    _end_step(furnace.heat, per_second)
    _end_step(furnace.char, per_second)
    burn(furnace)


@kernel
def parts_needed(furnace: Record, seconds: float) -> int:
    """How many steps `seconds` takes: one, unless a jump of the air has set the bottom cell's char moving fast."""
    movement = seconds * abs(rate(furnace.char, 0)) / (furnace.char[0].value + 1e-9)
    return 1 + int(min(movement * (1 / _MOVEMENT_PER_STEP), 7.0))


@kernel
def run(furnace: Record, total_air: float, primary_share: float, coal: float, seconds: float) -> None:
    """Hold these inputs for one period of a task."""
    supply(furnace, total_air, primary_share, coal)
    parts = parts_needed(furnace, seconds)
    for _ in range(parts):
        integrate(furnace, seconds / parts)


@kernel
def ignite(furnace: Record) -> None:
    """A hot first guess, from which `settle` finds the burning steady state if there is one."""
    for i in range(VOLUMES):
        furnace["heat"][i]["value"], furnace["char"][i]["value"] = 850.0 - DATUM, 0.012


@compiled
def settle(furnace: Record, total_air: float, primary_share: float, coal: float) -> bool:
    """Iterate from the present state to the steady one; say whether it was reached within `MAX_PASSES`."""
    heat, char, cells = furnace.heat, furnace.char, furnace.cells
    supply(furnace, total_air, primary_share, coal)
    for done in range(MAX_PASSES):
        for i in range(VOLUMES):
            heat[i].coarse, char[i].coarse = heat[i].value, char[i].value
        relax(char, 0.0)
        # The heat balance gets the burning of the new char, which is already in balance with the feed.
        burnt = 0.0
        for i in range(CELLS):
            heat[i].source += CHAR_HEAT / MOLAR_C * cells[i].burning * (char[i].value - char[i].coarse)
            burnt += cells[i].burning * char[i].value
        relax(heat, 0.0)
        # More char leaves less O₂ and so burns little faster: go further than the frozen balance asks. The factor,
        # a rough inverse of that elasticity, changes only how soon the iteration ends.
        growth = math.log(char[0].value / char[0].coarse)
        spare = MOLAR_C * furnace.flue.o2 + char[0].source - burnt
        further = math.exp(min(max(growth * burnt / (3 * spare + burnt / 5), -0.5), 0.5))
        lag = 0.0 if done < _BOLD_PASSES else 0.8  # A fire that is nearly out makes whole passes swing.
        for i in range(VOLUMES):
            char[i].value = (1 - lag) * further * char[i].value + lag * char[i].coarse
            heat[i].value = (1 - lag) * max(heat[i].value, 0.0) + lag * heat[i].coarse
        burn(furnace)
        if abs(growth) + abs(heat[BED_CELL].value - heat[BED_CELL].coarse) * 1e-3 < TOLERANCE:
            return True
    return False
