"""The kernels of a model that is a function: Cash and Karp's Runge-Kutta pair of orders 5 and 4, with error control."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fbc_envs.runtime.compiling import kernel
from fbc_envs.runtime.records import Array, Record
from fbc_envs.tasks.model.equations import DONE, GAINS, NOT_FINITE, TIME_SCALE, TOO_STIFF, Physics, sent, set_delays

TOLERANCE = 1e-7
"""The error allowed in one substep, as a share of a state's size."""
MOST_SUBSTEPS = 20_000
_LEAST_SHARE = 1e-13  # of a period
_STAGES = np.array(
    [
        [0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0],
        [3 / 10, -9 / 10, 6 / 5, 0, 0],
        [-11 / 54, 5 / 2, -70 / 27, 35 / 27, 0],
        [1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096],
    ]
)
_FIFTH = np.array([37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771])
_ERROR = _FIFTH - np.array([2825 / 27648, 0, 18575 / 48384, 13525 / 55296, 277 / 14336, 1 / 4])

Call = Callable[[Array, Array, Array, Array], None]
"""`(x, u, p, result)`: a user's function as a kernel that fills in its result."""


def work_space(states: int, inputs: int, own: int) -> dict[str, Any]:
    """The fields of `model` that these kernels write to. The user's function gets x, u and p, and may spoil them."""
    sizes = {"x": states, "u": inputs, "p": max(own, 1), "applied": inputs, "slope": states, "trial": states}
    return {**{name: np.zeros(size) for name, size in sizes.items()}, "slopes": np.zeros((len(_STAGES), states))}


@kernel
def _prepare(model: Record, plant: Record, period: float) -> None:
    set_delays(model, plant, period)
    plant.substep = 1.0


def integrated(rates: Call, measure: Call) -> Physics:
    """The kernels for these two functions. `model.size` holds each state's usual size."""

    @kernel
    def stage(model: Record, plant: Record, seconds: float, number: int) -> None:
        """Fill in row `number` of `model.slopes`."""
        inputs, slopes = len(model.applied), model.slopes
        for row in range(len(plant.state)):
            value = plant.state[row]
            for earlier in range(number):
                value += seconds * _STAGES[number, earlier] * slopes[earlier, row]
            model.x[row] = value
        for source in range(inputs):
            model.u[source] = model.applied[source]
        for place in range(len(plant.parameters) - GAINS - inputs):
            model.p[place] = plant.parameters[GAINS + inputs + place]
        rates(model.x, model.u, model.p, model.slope)
        for row in range(len(plant.state)):
            slopes[number, row] = model.slope[row]

    @kernel
    def attempt(model: Record, plant: Record, seconds: float) -> float:
        """Put the state after one substep into `model.trial`, and give its error over the tolerance."""
        # Written out, so that the compiler knows each stage's coefficients and keeps the slopes in registers.
        stage(model, plant, seconds, 0)
        stage(model, plant, seconds, 1)
        stage(model, plant, seconds, 2)
        stage(model, plant, seconds, 3)
        stage(model, plant, seconds, 4)
        stage(model, plant, seconds, 5)
        errors = 0.0
        for row in range(len(plant.state)):
            value, error = plant.state[row], 0.0
            weight = seconds / (TOLERANCE * max(abs(value), model.size[row]))
            for number in range(len(_STAGES)):
                value += seconds * _FIFTH[number] * model.slopes[number, row]
                error += _ERROR[number] * model.slopes[number, row]
            model.trial[row] = value
            errors += abs(error) * weight
        return errors

    @kernel
    def move(model: Record, plant: Record, step: int, period: float) -> int:
        """Substeps are shares of the period, and end where a delayed input changes."""
        whole, done, share = period / plant.parameters[TIME_SCALE], 0.0, plant.substep
        for _ in range(MOST_SUBSTEPS):
            end = 1.0
            for source in range(len(model.applied)):
                early = done < plant.part[source]
                end = min(end, plant.part[source]) if early else end
                moved = sent(model, plant, source, step - plant.delay[source] - early)
                model.applied[source] = model.start_input[source] + moved
            taken = min(share, end - done)
            error = attempt(model, plant, taken * whole)
            if error <= 1:
                for row in range(len(plant.state)):
                    plant.state[row] = model.trial[row]
                done = end if taken == end - done else done + taken
            elif taken < _LEAST_SHARE:
                break
            if not error <= 1 or taken == share < 1:  # A substep that was cut short says too little.
                growth = 0.9 * (error + 1e-30) ** -0.2 if error < np.inf else 0.0
                share = min(taken * min(max(growth, 0.1), 5.0), 1.0)
            if done >= 1:
                plant.substep = share
                return DONE
        return TOO_STIFF if error < np.inf else NOT_FINITE

    @kernel
    def read(model: Record, plant: Record, step: int, outputs: Array) -> None:
        for row in range(len(plant.state)):
            model.x[row] = plant.state[row]
        measure(model.x, model.u, model.p, outputs)

    return Physics(_prepare, move, read)
