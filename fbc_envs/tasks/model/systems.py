"""Read a python-control or SciPy system as four matrices, without importing python-control."""

import math
import numbers
import sys
from typing import Any, NamedTuple

import numpy as np

from fbc_envs.errors import InputError
from fbc_envs.runtime.records import Array

MAX_STATES = 64


class System(NamedTuple):
    """dx/dt = a x + b u, or x⁺ = a x + b u if it is discrete, and y = c x + d u."""

    a: Array
    b: Array
    c: Array
    d: Array
    discrete: bool = False


def _is_one_of(given: object, module: str, *classes: str) -> bool:
    """An object of a library's class can exist only once that library has been imported."""
    return isinstance(given, tuple(getattr(sys.modules.get(module), name, ()) for name in classes))


def is_system(given: object) -> bool:
    """Whether `given` is a transfer function or a state-space system of python-control or of SciPy."""
    return _is_one_of(given, "control", "StateSpace", "TransferFunction") or _is_one_of(
        given, "scipy.signal", "lti", "dlti"
    )


def read_system(given: Any, period: float) -> System:
    """The matrices of a system, of `(num, den)` or `(A, B, C, D)`, or of a table of systems with a row per output.

    Raises `InputError` if it is none of these, is improper or too large, or is sampled at another period.
    """
    if is_system(given):
        system = _from_library(given, period)
    elif isinstance(given, tuple) and len(given) == 2:
        system = _transfer_function(*given)
    elif isinstance(given, tuple) and len(given) == 4:
        system = _state_space(*given)
    elif isinstance(given, list) and given and all(isinstance(row, list) and row for row in given):
        system = _table([[_entry(entry, period) for entry in row] for row in given])
    elif _is_one_of(given, "control", "NonlinearIOSystem"):
        raise InputError("give a nonlinear python-control system as a function: lambda x, u: system.dynamics(0, x, u)")
    else:
        raise InputError(f"expected a python-control or SciPy system, (num, den) or (A, B, C, D), not {given!r:.80}")
    check_states(len(system.a))
    return system


def check_states(count: int, counted: str = "states") -> None:
    """Refuse a model of more than `MAX_STATES` states."""
    if count > MAX_STATES:
        raise InputError(f"the model has {count} {counted}, and the limit is {MAX_STATES}: reduce its order")


def with_a_state(system: System, period: float) -> System:
    """A record holds no empty array, so a pure gain gets a fast state that nothing moves."""
    if len(system.a):
        return system
    pole, (outputs, inputs) = 0.0 if system.discrete else -10 / period, system.d.shape
    return system._replace(a=np.full((1, 1), pole), b=np.zeros((1, inputs)), c=np.zeros((outputs, 1)))


def _from_library(given: Any, period: float) -> System:
    if hasattr(given, "A"):
        system = _state_space(given.A, given.B, given.C, given.D)
    elif hasattr(given, "to_tf") and not hasattr(given, "ninputs"):  # SciPy's have one input, and may be in zpk form.
        fraction = given.to_tf()
        system = _table([[_transfer_function(row, fraction.den)] for row in np.atleast_2d(fraction.num)])
    else:
        rows = zip(given.num, given.den, strict=True)
        system = _table([[_transfer_function(*pair) for pair in zip(*row, strict=True)] for row in rows])
    if given.dt and given.dt is not True and not math.isclose(given.dt, period, rel_tol=1e-9):
        raise InputError(f"the system is sampled every {given.dt:g} s, but the period is {period:g} s: make them equal")
    return system._replace(discrete=bool(given.dt))


def _entry(given: Any, period: float) -> System:
    system = _transfer_function([given], [1]) if isinstance(given, numbers.Real) else read_system(given, period)
    if system.d.shape != (1, 1):
        raise InputError("each system in a table must have one input and one output")
    return system


def _numbers(given: Any) -> Array:
    try:
        values = np.real_if_close(np.asarray(given))
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "fiu" or not np.isfinite(values).all():
        raise InputError(f"the system's coefficients must be finite real numbers, not {given!r:.80}")
    return values.astype(float)


def _state_space(*matrices: Any) -> System:
    a, b, c, d = (np.atleast_2d(_numbers(matrix)) for matrix in matrices)
    if not a.size:
        return System(np.zeros((0, 0)), np.zeros((0, d.shape[1])), np.zeros((len(d), 0)), d)
    shape = (len(c), b.shape[1])
    d = d if d.any() else np.zeros(shape)
    if (a.shape, b.shape, c.shape, d.shape) != ((len(a),) * 2, (len(a), shape[1]), (shape[0], len(a)), shape):
        raise InputError(f"A, B, C and D do not fit together: their shapes are {a.shape, b.shape, c.shape, d.shape}")
    return System(a, b, c, d)


def _transfer_function(num: Any, den: Any) -> System:
    """The controllable canonical form."""
    top, bottom = (np.atleast_1d(_numbers(each)) for each in (num, den))
    if top.ndim > 1 or bottom.ndim > 1 or not bottom.any():
        raise InputError("(num, den) must be two lists of coefficients, and den cannot be zero")
    top, bottom = np.trim_zeros(top, "f"), np.trim_zeros(bottom, "f") if top.any() else np.ones(1)
    order = len(bottom) - 1
    if len(top) > len(bottom):
        raise InputError(
            f"the transfer function is improper: its numerator has degree {len(top) - 1} and its denominator {order}, "
            "so it would answer a step with an impulse; add a fast lag"
        )
    check_states(order)
    top, bottom = np.pad(top, (len(bottom) - len(top), 0)) / bottom[0], bottom / bottom[0]
    a = np.eye(order, k=-1)
    a[:1] = -bottom[1:]
    return System(a, np.eye(order, 1), (top - top[0] * bottom)[None, 1:], top[None, :1])


def _table(rows: list[list[System]]) -> System:
    """One system from an entry for each output and input."""
    if len({len(row) for row in rows}) > 1:
        raise InputError("a table of systems needs a row for each output, each with an entry for each input")
    kinds = {entry.discrete for row in rows for entry in row if len(entry.a)}
    if len(kinds) > 1:
        raise InputError("a table cannot mix continuous and discrete systems")
    size, first = sum(len(entry.a) for row in rows for entry in row), 0
    check_states(size)
    a, b, c = np.zeros((size, size)), np.zeros((size, len(rows[0]))), np.zeros((len(rows), size))
    for output, row in enumerate(rows):
        for source, entry in enumerate(row):
            own = slice(first, first + len(entry.a))
            a[own, own], b[own, source], c[output, own], first = entry.a, entry.b[:, 0], entry.c[0], own.stop
    return System(a, b, c, np.array([[entry.d.item() for entry in row] for row in rows]), any(kinds))
