"""The quadratic program of a receding horizon, for a batch of episodes."""

import functools
import math
from typing import Any

import daqp
import numpy as np

from fbc_envs.runtime.records import Array
from fbc_envs.tasks.incinerator.quadratic import Sampled

UNLIMITED = 1e30  # DAQP's infinity


def knots(horizon: int, growth: float) -> list[int]:
    """Steps from 1 to `horizon`, each about `growth` times the last: close together where the plan is about to act."""
    steps = [1]
    while steps[-1] < horizon:
        steps.append(min(max(math.floor(steps[-1] * growth), steps[-1] + 1), horizon))
    return steps


def _condensed(step: Sampled, ends: list[int], terminal: Array | None) -> tuple[Array, Array]:
    """The horizon's cost as a quadratic form in [z, plan], and each stretch's move per step in terms of the plan."""
    states, both = step.transition.shape
    inputs, lengths = both - states, np.diff(ends, prepend=0)
    slopes = np.asarray(
        np.kron((np.eye(len(ends)) - np.eye(len(ends), k=-1)) / lengths[:, None], np.eye(inputs)), float
    )
    now = np.eye(both, states + len(slopes))
    form = np.zeros((now.shape[1], now.shape[1]))
    for length, slope in zip(lengths, np.split(slopes, len(ends)), strict=True):
        now[states:, states:] = slope
        for _ in range(length):
            form += now.T @ step.weight @ now
            now[:states] = step.transition @ now
    if terminal is not None:
        form += now[:states].T @ terminal @ now[:states]
    return (form + form.T) / 2, slopes


class Planner:
    """Plans the inputs of a linear system whose control is their move in one step.

    A plan is each input's distance from its present value at the steps `ends`, with straight lines between. So limits
    at those steps hold throughout. `terminal` is the cost of the last state, and `fastest` bounds a move. Give inputs
    in units that make a usual move about 1 or less, since the solver's tolerance is absolute.
    """

    def __init__(
        self, step: Sampled, ends: list[int], terminal: Array | None = None, fastest: float | None = None
    ) -> None:
        form, slopes = _condensed(step, ends, terminal)
        states = len(step.transition)
        form /= form.diagonal()[states:].min()
        self._knots, self._inputs = len(ends), len(slopes) // len(ends)
        self._hessian, self._gradient = form[states:, states:].copy(), form[:states, states:].copy()
        self._rows = np.zeros((0, len(slopes))) if fastest is None else slopes / fastest
        free = -np.linalg.solve(self._hessian, self._gradient.T)
        self._free = np.vstack([free, self._rows @ free]).T.copy()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_solver"}

    @functools.cached_property
    def _solver(self) -> Any:
        """One workspace, which keeps the Hessian's factor between calls."""
        solver, wide = daqp.Model(), np.ones(self._free.shape[1])
        solver.setup(self._hessian, np.zeros(len(self._hessian)), self._rows, wide, -wide)
        return solver

    def first_moves(self, states: Array, down: Array, up: Array) -> Array:
        """The best first move (episode, input), where each input may end up from `down` to `up` away.

        The plan without limits is one matrix product. Only the episodes whose plan breaks a limit go to the solver.
        """
        free = states @ self._free
        lower, upper = np.full_like(free, -1.0), np.ones_like(free)
        planned = self._knots * self._inputs
        lower[:, :planned], upper[:, :planned] = np.tile(down, self._knots), np.tile(up, self._knots)
        moves = free[:, : self._inputs]
        binding = np.flatnonzero(((free < lower) | (free > upper)).any(axis=1))
        if len(binding):
            solver = self._solver
            for episode, gradient in zip(binding.tolist(), states[binding] @ self._gradient, strict=True):
                solver.update(f=gradient, bupper=upper[episode], blower=lower[episode])
                plan, _, status, _ = solver.solve()
                if status > 0:
                    moves[episode] = plan[: self._inputs]
                else:  # The actuator clips the free plan's move, and the next call gets a clean workspace.
                    del self._solver
                    solver = self._solver
        return moves
