"""A single loop as its controller meets it: the sampled model, its frequency response, and the peak sensitivity."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbc_envs.linear import LinearModel
from fbc_envs.runtime.records import Array
from fbc_envs.tasks.incinerator.quadratic import sample

Response = NDArray[np.complexfloating[Any, Any]]
"""A transfer function's values, or those of the backward shift 1/z, at some frequencies."""
Law = Callable[[Response], tuple[Response, Response]]
"""From 1/z to D and N of a linear controller D fuel = -N reading. Both are stable, so an integrator is a zero of D."""
_RESPONSES: dict[tuple[Any, ...], Response] = {}
"""Every trial of a study asks for the same plant's response, which takes most of a peak sensitivity's time."""
_MOST_RESPONSES = 256


def sampled_model(model: LinearModel, period: float, trend_time: float = 1.0) -> tuple[Array, Array, int]:
    """The model for the state [x, bias, measured disturbances, their last change].

    The bias is a constant added to the fuel. Gives the state's transition, its response to the newer and the older
    of the two fuel samples that the dead time lets into one period, and the dead time's whole periods.
    """
    (states, inputs), delay = model.B.shape, int(model.dead_time / period)
    part = max(model.dead_time - delay * period, 0.0)

    def held(seconds: float) -> Array:
        return sample(model.A, model.B, np.zeros_like(model.A), np.zeros((inputs, inputs)), seconds).transition

    whole, newer, measured = held(period), held(period - part)[:, states], inputs - 1
    transition, by_fuel = np.eye(states + inputs + measured), np.zeros((states + inputs + measured, 2))
    transition[:states, : states + inputs] = whole
    kept = math.exp(-period / trend_time) * np.eye(measured)
    transition[states + 1 :, states + inputs :] = np.vstack([kept, kept])
    by_fuel[:states] = np.column_stack([newer, whole[:, states] - newer])
    return transition, by_fuel, delay


def frequency_response(model: LinearModel, period: float, back: Response) -> Response:
    """From the held fuel to the reading, exactly, where 1/z is `back`."""
    key = (period, model.dead_time, *(each.tobytes() for each in (model.A, model.B, model.C, back)))
    if (response := _RESPONSES.get(key)) is None:
        transition, by_fuel, delay = sampled_model(model, period)
        states = len(model.A)
        pencil = np.eye(states) / back[:, None, None] - transition[:states, :states]
        newer, older = (model.C[0] @ np.linalg.solve(pencil, by_fuel[None, :states])).T
        if len(_RESPONSES) >= _MOST_RESPONSES:
            _RESPONSES.clear()
        response = _RESPONSES[key] = (newer + older * back) * back**delay
    return response.copy()


def loop_sensitivity(model: LinearModel, period: float, law: Law) -> float:
    """The peak sensitivity of a stable plant P under `law`, or infinity if the loop is unstable.

    The loop's poles are the zeros of D + N P. By the argument principle, each one outside the unit circle turns that
    function's phase by half a turn between zero frequency and Nyquist's.
    """

    def at(angles: Array) -> tuple[Response, Array]:
        back = np.exp(-1j * angles)
        on_fuel, on_reading = law(back)
        characteristic = on_fuel + on_reading * frequency_response(model, period, back)
        return characteristic, np.abs(on_fuel / characteristic)

    evenly = np.linspace(0, math.pi, 16 * (math.ceil(model.dead_time / period) + 16))
    angles = np.union1d(np.geomspace(1e-7, 3, 1000), evenly)
    characteristic, sensitivity = at(angles)
    if abs(np.angle(characteristic[1:] / characteristic[:-1]).sum()) > math.pi / 2:
        return math.inf
    top = int(sensitivity.argmax())
    _, closer = at(np.linspace(angles[max(top - 1, 0)], angles[min(top + 1, len(angles) - 1)], 101))
    return float(closer.max())
