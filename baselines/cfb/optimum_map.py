"""The steady model's best air as a function of the load and of how the plant has changed.

One search of the steady model takes as long as some hundred steps of the plant. So the searches are made once, over the
changes that the task draws, and a polynomial is fitted to how far they end from the load curves.
"""

import functools
import itertools
import math

import numpy as np
from numpy.typing import NDArray

from fbc_envs.plants.cfb import CfbParameters
from fbc_envs.plants.cfb.furnace import furnace_fields, ignite
from fbc_envs.plants.cfb.parameters import COAL_RANGE
from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.records import Array, Record, record
from fbc_envs.tasks.cfb.base import CfbTask, at_load, load_place
from fbc_envs.tasks.cfb.cost import Limits
from fbc_envs.tasks.cfb.draws import alter
from fbc_envs.tasks.cfb.optimum import AIR_PER_COAL, PRIMARY_SHARE, air_at, descend

MOST_TERMS, SEARCHES_PER_TERM = 200, 8  # of degree 4 for four changes, and of degree 3 for seven
FITTED, TRUSTED = 1.15, 1.5  # how far the searches go, and how far the fit is used, in the largest changes of `train`


@kernel
def _expand(fit: Record, coal: float, shares: Array, terms: Array) -> None:
    """The polynomial's terms: 1, the load, each share that varies, and then products of two earlier terms."""
    terms[0], terms[1] = 1.0, 2 * load_place(coal) - 1
    for k, j in enumerate(fit.varying):
        terms[2 + k] = min(max(shares[j], fit.least[j]), fit.most[j])
    for k in range(2 + len(fit.varying), len(terms)):
        terms[k] = terms[fit.factors[k, 0]] * terms[fit.factors[k, 1]]


@compiled
def best_trims(fits: NDArray[np.void], coal: Array, shares: Array) -> Array:
    """For each load and row of changes, as `alter` takes them: the best air and share, less the load curves'."""
    fit, trims, terms = fits[0], np.empty((len(coal), 2)), np.empty(len(fits[0].factors))
    for i in range(len(coal)):
        _expand(fit, coal[i], shares[i], terms)
        air = share = 0.0
        for k in range(len(terms)):
            air += fit.weights[k, 0] * terms[k]
            share += fit.weights[k, 1] * terms[k]
        trims[i, 0], trims[i, 1] = air, share
    return trims


@compiled
def _search(fit: Record, model: Record, coal: Array, shares: Array, terms: Array, trims: Array) -> Array:
    """Fill each point's row of `terms` and of `trims`; give its least K."""
    costs = np.empty(len(coal))
    for i in range(len(coal)):
        _expand(fit, coal[i], shares[i], terms[i])
        alter(model.furnace.cfb, model.nominal, shares[i], 1.0)
        air, share = at_load(model.curves, 0, coal[i]), at_load(model.curves, 1, coal[i])
        across = (air - AIR_PER_COAL[0]) / (AIR_PER_COAL[1] - AIR_PER_COAL[0])
        up = (share - PRIMARY_SHARE[0]) / (PRIMARY_SHARE[1] - PRIMARY_SHARE[0])
        ignite(model.furnace)
        costs[i], across, up = descend(model.furnace, model.limits, coal[i], across, up)
        best_air, best_share = air_at(across, up)
        trims[i, 0], trims[i, 1] = best_air - air, best_share - share
    return costs


def optimum_map(task: CfbTask) -> NDArray[np.void]:
    """The record that `best_trims` takes, for the task's plant and limits. It is the same on every split."""
    return _fitted(
        task.plant.parameters, task.limits, tuple(map(tuple, task.change_ranges())), tuple(map(tuple, task.curves))
    )


@functools.lru_cache(maxsize=16)
def _fitted(
    plant: CfbParameters, limits: Limits, ranges: tuple[tuple[float, ...], ...], curves: tuple[tuple[float, ...], ...]
) -> NDArray[np.void]:
    least, most = np.transpose(ranges)
    varying = np.flatnonzero(most > least)
    variables = range(1, 2 + len(varying))
    degree = max(n for n in range(1, 5) if math.comb(len(variables) + n, n) <= MOST_TERMS)
    powers = [each for n in range(degree + 1) for each in itertools.combinations_with_replacement(variables, n)]
    factors = [(powers.index(each[:-1]), powers.index(each[-1:])) for each in powers]
    fits = record(
        least=TRUSTED * least, most=TRUSTED * most, varying=varying, factors=factors, weights=np.zeros((len(powers), 2))
    )

    # Multiples of irrational numbers fill the box evenly, and alike on every platform.
    count = SEARCHES_PER_TERM * len(powers)
    places = np.arange(1, count + 1)[:, None] * np.sqrt([2, 3, 5, 7, 11, 13, 17, 19]) % 1
    coal, shares = np.interp(places[:, 0], (0, 1), COAL_RANGE), FITTED * (least + places[:, 1:] * (most - least))
    terms, trims = np.empty((count, len(powers))), np.empty((count, 2))
    model = record(furnace=furnace_fields(plant), nominal=plant, limits=limits, curves=curves)
    # Missing the optimum costs about K times the square of the miss.
    sizes = np.sqrt(_search(fits[0], model[0], coal, shares, terms, trims))[:, None]
    fits["weights"] = np.linalg.lstsq(sizes * terms, sizes * trims, rcond=None)[0]
    return fits
