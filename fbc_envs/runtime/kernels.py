"""What the engine asks of a task's compiled functions."""

from collections.abc import Callable
from typing import NamedTuple

from fbc_envs.runtime.records import Record

Redraw = Callable[[Record, Record], bool]


class Outcome(NamedTuple):
    """What one step came to."""

    cost: float
    """The cost over the step, on true values, with the charge for a trip. It is never negative."""
    travel: float
    """How far the actuators moved, each in its own full range, summed."""
    violated: bool
    """Whether the plant is outside its operating limits."""
    tripped: bool
    """Whether the plant has shut down, which ends the episode."""


class Kernels(NamedTuple):
    """A task's four `@kernel` functions of `(setup, episode)`, each for one episode.

    `setup` is the record of `Task.setup`, with `period` and `steps`. `episode` is the record of `Task.state`, with
    `key` (for the draws), `serial` (seed + episodes since seeding, for stratified draws), `step` (steps done,
    so 0 in the first `advance`) and `action` (clipped, in physical units).
    """

    begin: Callable[[Record, Record], None]
    """Draw the episode and set every field of its state."""
    advance: Callable[[Record, Record], Outcome]
    """Apply `episode.action` for one period, then read the instruments."""
    observe: Callable[[Record, Record], tuple[float, ...]]
    """The observations in physical units. It reads neither `episode.hidden` nor `episode.key`."""
    report: Callable[[Record, Record], tuple[float, ...]] | None = None
    """The true signals for `info`, in physical units. Without it, `observe` serves."""
