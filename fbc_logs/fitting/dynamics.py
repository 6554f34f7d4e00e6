"""The one family of plants that a log is fitted with:

    G(s) = rate (1 - t3 s) exp(-dead_time s) / (inertia s² + s + leak)

Two lags have leak = 1 / (t1 + t2) and inertia = t1 t2 / (t1 + t2). Without a leak the plant integrates, and where
4 leak inertia > 1 it oscillates. So a search passes smoothly from one shape to another.

A wall or a lid that warms slowly adds a slow mode in parallel: a share of the rate passes through `slow_lag` in place
of t1.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.records import Array


class Moves(NamedTuple):
    """A signal that is zero at first, and takes each of `values` from its `time` on."""

    time: Array
    values: Array

    @classmethod
    def of(cls, time: Array, values: Array) -> "Moves":
        """Only the changes of a sampled signal."""
        changed = np.diff(values, prepend=0.0) != 0
        return cls(time[changed], values[changed])


class Dynamics(NamedTuple):
    """G(s) for a rate of 1. The leak is per second, the share is a fraction, and the rest are seconds."""

    leak: float
    inertia: float
    dead_time: float
    t3: float = 0.0
    slow_lag: float = 0.0
    slow_share: float = 0.0

    @property
    def damping(self) -> float:
        """The damping ratio; 1 for two equal lags."""
        return 0.5 / math.sqrt(self.leak * self.inertia) if self.leak else math.inf

    @property
    def oscillates(self) -> bool:
        """Whether the poles are complex."""
        return self.damping < 1 - 1e-9

    @property
    def shape(self) -> str:
        """`lag`, `two-mode`, `integrating` or `oscillating`."""
        if self.slow_share:
            return "two-mode"
        return "oscillating" if self.oscillates else "lag" if self.leak else "integrating"

    @property
    def lags(self) -> tuple[float, float]:
        """t1 ≥ t2, without the slow mode. Where the plant oscillates, both are one over its natural frequency."""
        t2 = _shorter_lag(self.leak, self.inertia)
        return self.inertia / (self.leak * t2) if self.leak else math.inf, t2

    def response(self, moves: Moves, time: Array) -> Array:
        """The output at each `time`, from rest at the first time or the first move."""
        output = np.empty(len(time))
        respond(moves.time, moves.values, time, tuple(map(float, self)), 0.0, output)
        return output

    def at(self, s: NDArray[Any]) -> NDArray[np.complex128]:
        """G at these complex frequencies, in rad/s."""
        modes = (1 - self.slow_share) / ((self.inertia * s + 1) * s + self.leak)
        if self.slow_share:
            leak, inertia = of_lags(self.slow_lag, self.lags[1])
            modes += self.slow_share / ((inertia * s + 1) * s + leak)
        return (1 - self.t3 * s) * np.exp(-self.dead_time * s) * modes


class Model(NamedTuple):
    """`rate` is in the output's unit per second, for one unit of the input."""

    rate: float
    dynamics: Dynamics

    @property
    def slope(self) -> float:
        """Of two lags, gain / t1; of an integrator, the slope at which a unit step ends. Without a slow mode."""
        return self.rate * self.dynamics.lags[1] / self.dynamics.inertia

    @property
    def mode_gains(self) -> tuple[float, float]:
        """The steady gains of the fast and of the slow mode, for a plant that settles."""
        dynamics = self.dynamics
        slow = dynamics.slow_share * (dynamics.slow_lag + dynamics.lags[1])
        return self.rate * (1 - dynamics.slow_share) / dynamics.leak, self.rate * slow

    def lumped(self) -> "Model":
        """With one lag for the two modes. It has the same steady gain, and a step begins to act in the same way."""
        dynamics = self.dynamics
        if not dynamics.slow_share:
            return self
        (fast, slow), (t1, t2) = self.mode_gains, dynamics.lags
        leak, inertia = of_lags((fast + slow) / (fast / t1 + slow / dynamics.slow_lag), t2)
        return Model((fast + slow) * leak, Dynamics(leak, inertia, dynamics.dead_time, dynamics.t3))

    def polynomials(self) -> dict[str, Any]:
        """`num` and `den` in falling powers of s, as python-control and SciPy take them, and `dead_time`."""
        leak, inertia, dead_time, t3, slow_lag, slow_share = self.dynamics
        scale = leak or 1.0
        num, den = np.array([self.rate / scale]), np.array([inertia, 1, leak]) / scale
        if slow_share:
            fast, slow = self.mode_gains
            num = np.array([fast * slow_lag + slow * self.dynamics.lags[0], fast + slow])
            den = np.polymul(den, [slow_lag, 1])
        return {"num": np.polymul(num, [-t3, 1]).tolist(), "den": den.tolist(), "dead_time": dead_time}


@kernel
def of_lags(t1: float, t2: float) -> tuple[float, float]:
    """The leak and the inertia of two lags."""
    return 1 / (t1 + t2), t1 * t2 / (t1 + t2)


@kernel
def _shorter_lag(leak: float, inertia: float) -> float:
    discriminant = 1 - 4 * leak * inertia
    return 2 * inertia / (1 + math.sqrt(discriminant)) if discriminant > 0 else math.sqrt(inertia / leak)


@kernel
def _growth(exponent: float) -> float:
    return math.expm1(exponent) / exponent if exponent else 1.0


@kernel
def _transition(leak: float, inertia: float, seconds: float) -> tuple[float, float, float]:
    """After `seconds`: the level that a unit push gives, and the level and the velocity that a unit velocity gives."""
    discriminant = 1 - 4 * leak * inertia
    root = math.sqrt(abs(discriminant))
    if discriminant >= 0:
        slow, fast = -2 * leak / (1 + root), -(1 + root) / (2 * inertia)
        kept = math.exp(slow * seconds)
        coasted = kept * seconds * _growth((fast - slow) * seconds)
        return (coasted - seconds * _growth(slow * seconds)) / (fast * inertia), coasted, fast * coasted + kept
    frequency, kept = root / (2 * inertia), math.exp(-seconds / (2 * inertia))
    coasted, swing = kept * math.sin(frequency * seconds) / frequency, kept * math.cos(frequency * seconds)
    return (1 - swing - coasted / (2 * inertia)) / leak, coasted, swing - coasted / (2 * inertia)


@compiled
def respond(
    moved_at: Array, values: Array, time: Array, dynamics: tuple[float, ...], velocity: float, output: Array
) -> None:
    """Put the answer to the moves into `output`, for the fields of a `Dynamics` and this velocity at the start."""
    leak, inertia, dead_time, t3, slow_lag, slow_share = dynamics
    for i in range(len(time)):
        output[i] = 0.0
    for mode in range(2):
        weight = slow_share if mode else 1 - slow_share
        if weight:
            if mode:
                leak, inertia = of_lags(slow_lag, _shorter_lag(leak, inertia))
            _add_mode(moved_at, values, time, leak, inertia, dead_time, t3, velocity, weight, output)


@kernel
def _add_mode(
    moved_at: Array,
    values: Array,
    time: Array,
    leak: float,
    inertia: float,
    dead_time: float,
    t3: float,
    velocity: float,
    weight: float,
    output: Array,
) -> None:
    """Exact for any sampling: each stretch ends at a sample or where a move arrives."""
    level = held = 0.0
    arriving, now = 0, min(time[0], moved_at[0] + dead_time) if len(moved_at) else time[0]
    # Even sampling gives stretches of two lengths in turn, so the transitions of the last two are kept.
    seconds = other_seconds = -1.0
    transition = other_transition = (0.0, 0.0, 1.0)
    for i in range(len(time)):
        while now < time[i]:
            while arriving < len(moved_at) and moved_at[arriving] + dead_time <= now:
                held = values[arriving]
                arriving += 1
            until = min(time[i], moved_at[arriving] + dead_time) if arriving < len(moved_at) else time[i]
            if abs(until - now - seconds) > 1e-10 * seconds:
                seconds, other_seconds, transition, other_transition = (
                    other_seconds,
                    seconds,
                    other_transition,
                    transition,
                )
            if abs(until - now - seconds) > 1e-10 * seconds:
                seconds = until - now
                transition = _transition(leak, inertia, seconds)
            pushed, coasted, kept = transition
            push = held - leak * level
            level, velocity = level + pushed * push + coasted * velocity, coasted * push / inertia + kept * velocity
            now = until
        output[i] += weight * (level - t3 * velocity)
