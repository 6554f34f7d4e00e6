"""A linear system with a dead time for each pair, as one system that is driven by delayed inputs."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from fbc_envs.errors import InputError
from fbc_envs.runtime.records import Array
from fbc_envs.tasks.model.systems import System, check_states, with_a_state

Complex: TypeAlias = NDArray[Any]
"""An array of complex numbers."""
INTEGRATING = 1e-5
"""A mode that changes by less than this share in a period counts as an integrator."""


class Channels(NamedTuple):
    """A system whose input number k, a channel, is the plant's input `source[k]` delayed by `dead_time[k]`."""

    system: System
    source: NDArray[np.int64]
    dead_time: Array


def poles(system: System, period: float) -> Complex:
    """The poles in 1/s. A discrete system has those of the continuous one that it would be sampled from."""
    values = np.linalg.eigvals(system.a).astype(complex)
    return np.log(np.where(abs(values) < 1e-12, 1e-12, values)) / period if system.discrete else values


def held(system: System, seconds: float) -> tuple[Array, Array]:
    """Φ and Γ of x⁺ = Φ x + Γ u under an input that is held for `seconds`. A discrete system takes one step."""
    if system.discrete:
        return system.a, system.b
    states, inputs = system.b.shape
    both = linalg.expm(np.pad(np.hstack([system.a, system.b]), [(0, inputs), (0, 0)]) * seconds)
    return both[:states, :states], both[:states, states:]


def response(system: System, points: Complex) -> Complex:
    """The transfer matrix (point, output, input) at these values of s, or of z if the system is discrete."""
    pencil = points[:, None, None] * np.eye(len(system.a)) - system.a
    return system.c @ np.linalg.solve(pencil, system.b[None]) + system.d


def channels(system: System, dead_time: Array, period: float) -> Channels:
    """The channels for `dead_time` (output, input). Outputs that differ in their dead times get states of their own.

    Raises `InputError` if that takes too many states, or leaves an unstable mode that no input can steer.
    """
    patterns, group = np.unique(dead_time, axis=0, return_inverse=True)
    if len(patterns) == 1:
        return Channels(system, np.arange(dead_time.shape[1]), patterns[0])
    pairs = sorted({(source, seconds) for pattern in patterns for source, seconds in enumerate(pattern)})
    parts = []
    for number, pattern in enumerate(patterns):
        rows = (group.ravel() == number)[:, None]
        routing = np.array([[pair == each for pair in pairs] for each in enumerate(pattern)], float)
        parts.append(_seen(System(system.a, system.b @ routing, system.c * rows, system.d * rows @ routing)))
    a, b, c, d, _ = zip(*parts, strict=True)
    whole = System(linalg.block_diag(*a), np.vstack(b), np.hstack(c), np.sum(d, axis=0), system.discrete)
    check_states(len(whole.a), "states once each output has its own dead times")
    source, seconds = map(np.array, zip(*pairs, strict=True))
    found = Channels(with_a_state(without_hidden_modes(whole, period), period), source, seconds)
    _refuse_unsteerable(found, period)
    return found


def _seen(system: System) -> System:
    """Without the states that no chain of non-zero entries links to an output."""
    kept = system.c.any(axis=0)
    for _ in system.a:
        kept = kept | system.a[kept].any(axis=0)
    return system._replace(a=system.a[kept][:, kept], b=system.b[kept], c=system.c[:, kept])


def _refuse_unsteerable(found: Channels, period: float) -> None:
    """Hautus's test at each unstable pole."""
    a, b = found.system.a, found.system.b
    for pole in poles(found.system, period):
        if pole.real * period > INTEGRATING:
            by_input = b * np.exp(-pole * found.dead_time) @ np.eye(found.source.max() + 1)[found.source]
            shifted = a - np.eye(len(a)) * (np.exp(pole * period) if found.system.discrete else pole)
            both = np.hstack([shifted / np.linalg.norm(a), by_input / (np.linalg.norm(by_input, axis=0) + 1e-300)])
            if linalg.svdvals(both)[-1] < 1e-12:
                raise InputError(
                    "several outputs show one unstable mode after different dead times, which is not supported: "
                    "give those outputs the same dead times"
                )


def without_hidden_modes(system: System, period: float) -> System:
    """The same transfer matrix, without the integrators and unstable modes that cancel in it.

    A table of transfer functions repeats a shared pole in each entry. Stable copies do no harm and are kept, but
    rounding would excite the others without bound.
    """

    def lasts(real: float, imaginary: float) -> bool:
        return (abs(complex(real, imaginary)) - 1 if system.discrete else real * period) > -INTEGRATING

    if (poles(system, period).real * period <= -INTEGRATING).all():
        return system
    a, (sizes, _) = linalg.matrix_balance(system.a, permute=False, separate=True)
    a, basis, count = linalg.schur(a, sort=lasts)
    b, c = basis.T @ (system.b / sizes[:, None]), system.c * sizes @ basis
    coupling = linalg.solve_sylvester(a[:count, :count], -a[count:, count:], -a[:count, count:])
    lasting_b, stable_c = b[:count] - coupling @ b[count:], c[:, count:] + c[:, :count] @ coupling
    scaled = a[:count, :count] / (np.linalg.norm(a) or 1.0)
    steered = _span(scaled, lasting_b / (np.linalg.norm(b, axis=0) + 1e-300))
    shown = c[:, :count] @ steered / (np.linalg.norm(c, axis=1, keepdims=True) + 1e-300)
    kept = steered @ _span((steered.T @ scaled @ steered).T, shown.T)
    reduced = system._replace(
        a=linalg.block_diag(kept.T @ a[:count, :count] @ kept, a[count:, count:]),
        b=np.vstack([kept.T @ lasting_b, b[count:]]),
        c=np.hstack([c[:, :count] @ kept, stable_c]),
    )
    points = (0.3 + 1j) * np.geomspace(1e-3, 1, 4)
    before, after = (response(each, 1 + points if system.discrete else points / period) for each in (system, reduced))
    same = (abs(after - before) <= 1e-6 * abs(before).max(axis=2, keepdims=True)).all()
    return reduced if same and kept.shape[1] < count else system


def _span(a: Array, start: Array) -> Array:
    """An orthonormal basis of the columns of start, a start, a² start and so on. Both are scaled to about 1."""
    basis, new = np.zeros((len(a), 0)), start
    while new.size and basis.shape[1] < len(a):
        directions, sizes, _ = np.linalg.svd(new - basis @ (basis.T @ new), full_matrices=False)
        found = directions[:, sizes > 1e-10]
        basis, new = np.hstack([basis, found]), a @ found
    return basis
