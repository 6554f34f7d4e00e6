"""Tells whether a controller made the input, and whether anything else moved it.

Where the input is only the controller's answer to the output, the two are tied by the controller's law as tightly as by
the plant's, and a fit returns the inverse of the controller. Only a move from outside the loop shows the plant.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtrc

from fbc_envs.runtime.records import Array
from fbc_logs.fitting.dynamics import Dynamics, Moves
from fbc_logs.fitting.record import Record

_ORDER = 3  # past samples in the controller's law
_SKEW = 2  # rows by which a logger may write the input too early
_LEAST_MOVES = 6  # fewer are a step test, in which any pattern is an accident
_LEAST_HOLD = 3  # rows; a relay that chatters faster follows the noise as a linear law would
_CHANCE = 1e-4
_FOLLOWED = 0.5  # of the output's variance


class Feedback(NamedTuple):
    """What is known of the controller that made the input."""

    excited: bool
    """Whether most of the output's movement follows moves from outside the loop."""
    sign: float
    """The sign that the plant's gain must have for this feedback to be negative; zero if that is not clear."""
    switched: bool
    """Whether the input is switched on and off and held in between, as by a thermostat.

    No linear law makes such an input, so the output's answer to each switch shows the plant.
    """


def find_feedback(record: Record, setpoint: Array | None) -> Feedback | None:
    """None where the output does not help to predict the input."""
    held, output = record.held, record.output
    rows = np.arange(_ORDER + 1, len(held) - _SKEW)

    def changes(signal: Array, lags: range) -> list[Array]:
        return [signal[rows - lag] - signal[rows - lag - 1] for lag in lags]

    moves, *own = changes(held, range(_ORDER + 1))
    if np.count_nonzero(moves) < _LEAST_MOVES:
        return None
    own += [np.ones(len(rows)), *([] if setpoint is None else [setpoint[rows], *changes(setpoint, range(2))])]
    answer = [output[rows], *changes(output, range(_ORDER + 1))]
    # A set-point step kicks the input far beyond anything that the law explains.
    calm = everywhere = np.ones(len(rows), dtype=np.bool_)
    for _ in range(3):
        unexplained = _residual(moves, own + answer, calm)
        calm = np.abs(unexplained) <= 9 * np.median(np.abs(unexplained)) + 1e-9 * np.ptp(held)
    # The least step of a coarse input is no kick, unless the input is only switched on and off.
    least = np.abs(moves[moves != 0]).min(initial=np.ptp(held))
    large = 1.5 * least if np.ptp(held) > 1.5 * least else 0.0
    kicks = np.where(~calm & (np.abs(unexplained) > 0.03 * np.ptp(held)) & (np.abs(moves) > large), moves, 0.0)
    if not any(_explained(moves, own, answer, where)[1] < _CHANCE for where in (calm, everywhere)):
        early = _explained(moves, own + answer, changes(output, range(-_SKEW, 0)), calm)[0]
        if np.mean(moves != 0) < 0.5 or early < 0.5:
            return None
    outside = [Moves.of(record.time[rows], np.cumsum(kicks))]
    outside += [] if setpoint is None else [Moves.of(record.time, setpoint - setpoint[0])]
    lags = np.geomspace(record.period, record.span, 6).tolist()
    echoes = [Dynamics(1 / lag, lag / 10, 0.0).response(each, record.time) for each in outside for lag in lags]
    followed, _ = _explained(output, [np.ones(len(output)), record.time], echoes, np.ones(len(output), dtype=np.bool_))
    # Second differences leave the proportional action alone, whatever the set point is.
    bend, answered = (np.subtract(*changes(signal, range(2))) for signal in (output, held))
    calm = calm & np.roll(calm, 1)
    share, chance = _explained(answered, [np.ones(len(rows))], [bend], calm)
    sign = -float(np.sign(answered[calm] @ bend[calm])) if share > 0.2 and chance < _CHANCE else 0.0
    switched = len(np.unique(held)) <= 3 and np.median(np.diff(np.flatnonzero(moves))) >= _LEAST_HOLD
    return Feedback(followed > _FOLLOWED, sign, bool(switched))


def _residual(target: Array, terms: list[Array], where: NDArray[np.bool_]) -> Array:
    """In every row, of the least-squares fit to the rows `where`."""
    columns = np.column_stack([term / (np.abs(term).max() or 1.0) for term in terms])
    return target - columns @ np.linalg.lstsq(columns[where], target[where], rcond=None)[0]


def _explained(target: Array, known: list[Array], more: list[Array], where: NDArray[np.bool_]) -> tuple[float, float]:
    """The share of what `known` leaves that `more` explains, and the chance of so much by accident (an F-test)."""
    before, after = (float(np.sum(_residual(target, terms, where)[where] ** 2)) for terms in (known, known + more))
    freedom = int(where.sum()) - len(known) - len(more)
    if before <= 1e-16 * float(target @ target) or freedom < 1:
        return 0.0, 1.0
    ratio = max(before - after, 0.0) / len(more) / max(after / freedom, 1e-300)
    return 1 - after / before, float(fdtrc(len(more), freedom, ratio))
