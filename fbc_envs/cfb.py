"""The circulating fluidized bed as plain functions, for those who only want to optimise.

The plant is a reconstruction; docs/plants/cfb.md says what is the paper's and what is assumed. Arguments are numbers
or arrays that broadcast together. `plant` and `limits` replace parameters by name.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fbc_envs.errors import InputError
from fbc_envs.plants.cfb import Cfb
from fbc_envs.plants.cfb.furnace import furnace_fields, ignite, settle
from fbc_envs.plants.cfb.gas import read_flue
from fbc_envs.runtime.compiling import compiled
from fbc_envs.runtime.records import Array, Record, record
from fbc_envs.tasks.cfb.cost import TERMS, Limits, air_terms, fire_terms
from fbc_envs.tasks.cfb.optimum import air_at, search

__all__ = ["Limits", "Optimum", "cost_terms", "optimum", "steady_cost", "steady_state"]

Overrides = Mapping[str, float] | None


class Optimum(NamedTuple):
    """The best steady air within the tasks' action range, and its cost K."""

    total_air: Array
    """In Nm³/s."""
    primary_share: Array
    """The share of the air that enters through the nozzles."""
    cost: Array
    """K, which has no unit."""


@compiled
def _steady_outputs(furnace: Record, inputs: Array, outputs: Array) -> None:
    for row in range(len(inputs)):
        total_air, primary_share, coal = inputs[row]
        ignite(furnace)
        settle(furnace, total_air, primary_share, coal)
        for column, value in enumerate(read_flue(furnace)):
            outputs[row, column] = value


@compiled
def _terms(limits: Record, signals: Array, terms: Array) -> None:
    for row in range(len(signals)):
        air, share, temperature, co, no = signals[row]
        for column, value in enumerate(air_terms(limits, air, share) + fire_terms(limits, air, temperature, co, no)):
            terms[row, column] = value


@compiled
def _optima(furnace: Record, limits: Record, loads: Array, found: Array) -> None:
    for row in range(len(loads)):
        (coal,) = loads[row]
        cost, across, up = search(furnace, limits, coal)
        air_per_coal, share = air_at(across, up)
        for column, value in enumerate((air_per_coal * coal, share, cost)):
            found[row, column] = value


def cost_terms(
    total_air: ArrayLike,
    primary_share: ArrayLike,
    bed_temperature: ArrayLike,
    co: ArrayLike,
    no: ArrayLike,
    limits: Overrides = None,
) -> dict[str, Array]:
    """The five terms of K (equation 1) by name, from Nm³/s, a share, °C and ppm. K is their sum."""
    rows, shape = _rows(total_air=total_air, primary_share=primary_share, bed_temperature=bed_temperature, co=co, no=no)
    terms = np.empty((len(rows), len(TERMS)))
    _terms(_limits(limits), rows, terms)
    return dict(zip(TERMS, _columns(terms, shape), strict=True))


def steady_state(
    total_air: ArrayLike, primary_share: ArrayLike, coal: ArrayLike, plant: Overrides = None
) -> dict[str, Array]:
    """The steady `bed_temperature`, `co`, `no` and `o2` that a hot furnace reaches; a cold one if the fire goes out."""
    rows, shape = _rows(total_air=total_air, primary_share=primary_share, coal=coal)
    outputs = np.empty((len(rows), len(Cfb.outputs)))
    _steady_outputs(_furnace(plant), rows, outputs)
    return dict(zip(Cfb.outputs.names, _columns(outputs, shape), strict=True))


def steady_cost(
    total_air: ArrayLike, primary_share: ArrayLike, coal: ArrayLike, plant: Overrides = None, limits: Overrides = None
) -> Array:
    """The steady K."""
    state = steady_state(total_air, primary_share, coal, plant)
    terms = cost_terms(total_air, primary_share, state["bed_temperature"], state["co"], state["no"], limits)
    return np.sum(list(terms.values()), axis=0)


def optimum(coal: ArrayLike, plant: Overrides = None, limits: Overrides = None) -> Optimum:
    """The least steady K at each load, over 2.6-4.0 Nm³ of air per kg of coal and primary shares of 0.3-0.8."""
    rows, shape = _rows(coal=coal)
    found = np.empty((len(rows), len(Optimum._fields)))
    _optima(_furnace(plant), _limits(limits), rows, found)
    return Optimum(*_columns(found, shape))


def _furnace(plant: Overrides) -> Record:
    return record(**furnace_fields(Cfb(plant).parameters))[0]


def _limits(limits: Overrides) -> Record:
    return record(**vars(Limits().changed(limits)))[0]


def _rows(**given: ArrayLike) -> tuple[Array, tuple[int, ...]]:
    """The arguments, checked and broadcast, with a row for each point; and their common shape."""
    arrays = {}
    for name, values in given.items():
        try:
            array = np.asarray(values)
        except ValueError:  # ragged
            array = np.asarray(None)
        if array.dtype.kind not in "fiu" or not np.isfinite(array).all():
            raise InputError(f"{name} must be a finite number or an array of them, not {values!r:.80}")
        if array.size and any(name == each.name for each in Cfb.inputs):
            for extreme in (array.min(), array.max()):
                Cfb().input_vector({name: extreme})
        arrays[name] = array
    try:
        columns = np.broadcast_arrays(*arrays.values())
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"these shapes do not broadcast together: {shapes}") from None
    return np.stack([column.ravel() for column in columns], axis=1, dtype=float), columns[0].shape


def _columns(rows: Array, shape: tuple[int, ...]) -> list[Array]:
    return [column.reshape(shape)[()] for column in np.ascontiguousarray(rows.T)]
