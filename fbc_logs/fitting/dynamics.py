"""The one family of plants that a log is fitted with:

    G(s) = rate (1 - t3 s) exp(-dead_time s) / (inertia s² + s + leak)

Two lags have leak = 1 / (t1 + t2) and inertia = t1 t2 / (t1 + t2). Without a leak the plant integrates, and where
4 leak inertia > 1 it oscillates. So a search passes smoothly from one shape to another.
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
    """G(s) for a rate of 1. The leak is per second, and the rest are seconds."""

    leak: float
    inertia: float
    dead_time: float
    t3: float = 0.0

    @property
    def damping(self) -> float:
        return 0.5 / math.sqrt(self.leak * self.inertia) if self.leak else math.inf

    @property
    def oscillates(self) -> bool:
        return self.damping < 1 - 1e-9

    @property
    def shape(self) -> str:
        return "oscillating" if self.oscillates else "lag" if self.leak else "integrating"

    @property
    def lags(self) -> tuple[float, float]:
        """t1 ≥ t2. Where the plant oscillates, both are one over its natural frequency."""
        if self.damping <= 1:
            return (math.sqrt(self.inertia / self.leak),) * 2
        share = (1 + math.sqrt(1 - 4 * self.leak * self.inertia)) / 2
        return share / self.leak if self.leak else math.inf, self.inertia / share

    def response(self, moves: Moves, time: Array, velocity: float = 0.0) -> Array:
        """The output at each `time`, from zero and this `velocity` at the first time or the first move."""
        output = np.empty(len(time))
        _respond(moves.time, moves.values, time, self.leak, self.inertia, self.dead_time, self.t3, velocity, output)
        return output

    def at(self, s: NDArray[Any]) -> NDArray[np.complex128]:
        return (1 - self.t3 * s) * np.exp(-self.dead_time * s) / ((self.inertia * s + 1) * s + self.leak)


class Model(NamedTuple):
    """`rate` is in the output's unit per second, for one unit of the input."""

    rate: float
    dynamics: Dynamics

    @property
    def slope(self) -> float:
        """Of two lags, gain / t1; of an integrator, the slope at which a unit step ends."""
        return self.rate * self.dynamics.lags[1] / self.dynamics.inertia

    def polynomials(self) -> dict[str, Any]:
        """`num` and `den` in falling powers of s, as python-control and SciPy take them, and `dead_time`."""
        leak, inertia, dead_time, t3 = self.dynamics
        scale = leak or 1.0
        num = [-t3 * self.rate / scale] * bool(t3) + [self.rate / scale]
        return {"num": num, "den": [inertia / scale, 1 / scale, leak / scale], "dead_time": dead_time}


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
def _respond(
    moved_at: Array,
    values: Array,
    time: Array,
    leak: float,
    inertia: float,
    dead_time: float,
    t3: float,
    velocity: float,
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
        output[i] = level - t3 * velocity
