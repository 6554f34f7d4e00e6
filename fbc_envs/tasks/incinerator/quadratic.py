"""The quadratic cost of Falconi et al. (equations 9 and 11), sampled exactly, and its least value."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from fbc_envs.errors import InputError
from fbc_envs.linear import LinearModel
from fbc_envs.runtime.records import Array


class Sampled(NamedTuple):
    """One period under a held control v: z becomes `transition` [z, v], at the cost [z, v]ᵀ `weight` [z, v]."""

    transition: Array
    weight: Array


class Optimum(NamedTuple):
    """The best control is v = -`gain` z, and from z it costs zᵀ `value` z in all (K and P)."""

    gain: Array
    value: Array


def augment(model: LinearModel) -> tuple[Array, Array]:
    """Equation 9: A and B for the state z = [dx/dt, e] and the control v = du/dt. Constant disturbances drop out."""
    by_rates = np.vstack([model.A, model.C])
    return np.hstack([by_rates, np.zeros((len(by_rates), len(model.C)))]), np.vstack([model.B, model.D])


def checked_weight(name: str, given: Any, size: int, *, definite: bool) -> Array:
    """A weight, given as a matrix or as its diagonal, as a symmetric and positive (semi)definite matrix."""
    try:
        weight = np.array(given, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a matrix of numbers, not {given!r:.80}") from None
    if weight.shape not in ((size,), (size, size)):
        raise InputError(f"{name} must have shape ({size}, {size}), or ({size},) for its diagonal, not {weight.shape}")
    if not np.isfinite(weight).all():
        raise InputError(f"{name} holds a NaN or an infinity")
    weight = np.diag(weight) if weight.ndim == 1 else weight
    # Units spread the entries over many decades, so judge them against their own diagonal.
    sizes = np.sqrt(np.where(weight.diagonal() == 0, 1.0, np.abs(weight.diagonal())))
    relative = weight / sizes / sizes[:, None]
    if not np.allclose(relative, relative.T, rtol=0, atol=1e-9):
        raise InputError(f"{name} must be symmetric")
    if np.linalg.eigvalsh(relative)[0] < (1e-12 if definite else -1e-9):
        kind = "definite" if definite else "semidefinite"
        raise InputError(f"{name} must be positive {kind}; its least eigenvalue is {np.linalg.eigvalsh(weight)[0]:.3g}")
    return (weight + weight.T) / 2


def sample(a: Array, b: Array, q: Array, r: Array, period: float, alpha: float = 0.0) -> Sampled:
    """Integrate exp(2 α t) (zᵀQz + vᵀRv) along dz/dt = A z + B v over one period, by Van Loan's method.

    With α > 0 the result is in terms of exp(α t) z and exp(α t) v, for which the problem does not depend on time.
    """
    from scipy.linalg import block_diag, expm

    states, size = len(a), sum(b.shape)
    flow = alpha * np.eye(size)
    flow[:states] += np.hstack([a, b])
    # The method forms exp(-Aᵀt), which swamps a fast mode over a long period: take a short part, and double it.
    doublings = max(math.ceil(math.log2(max(np.linalg.norm(flow, 1) * period, 1.0))), 0)
    both = expm(np.block([[-flow.T, block_diag(q, r)], [np.zeros_like(flow), flow]]) * (period / 2**doublings))
    transition = both[size:, size:]
    weight = transition.T @ both[:size, size:]
    for _ in range(doublings):
        weight = weight + transition.T @ weight @ transition
        transition = transition @ transition
    return Sampled(transition[:states], (weight + weight.T) / 2)


def regulate(a: Array, b: Array, q: Array, r: Array, period: float, alpha: float = 0.0) -> Optimum:
    """The sampled regulator, from the discrete Riccati equation with its cross term. Its poles lie left of -α."""
    from scipy.linalg import solve_discrete_are

    states = len(a)
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):  # The result is checked below.
            transition, weight = sample(a, b, q, r, period, alpha)
            free, forced = transition[:, :states], transition[:, states:]
            on_state, cross, on_control = weight[:states, :states], weight[:states, states:], weight[states:, states:]
            value = solve_discrete_are(free, forced, on_state, on_control, s=cross)
            gain = np.linalg.solve(on_control + forced.T @ value @ forced, forced.T @ value @ free + cross.T)
            if np.abs(np.linalg.eigvals(free - forced @ gain)).max() < 1 - 1e-9:
                return Optimum(gain, value)
    except (ValueError, OverflowError, np.linalg.LinAlgError):
        pass
    cause = f"no gain makes every mode decay faster than alpha = {alpha:g} 1/s" if alpha else "a mode does not decay"
    remedy = "lower alpha, and " if alpha else ""
    raise InputError(
        f"the Riccati equation has no stabilising solution: {cause}; {remedy}check that q weighs every error "
        "and that the inputs reach it"
    )
