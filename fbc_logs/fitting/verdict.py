"""The reasons not to trust a fit. With none, it is trusted."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from fbc_envs.runtime.records import Array
from fbc_logs.fitting.dynamics import Model, Moves
from fbc_logs.fitting.feedback import Feedback
from fbc_logs.fitting.pid import SENSITIVITY_LIMIT, Advice
from fbc_logs.fitting.prediction_error import solved
from fbc_logs.fitting.search import Identified

# In %. A controller keeps a disturbance out of the output but not out of the residual, so the same fit scores less.
_POOR_FIT, _POOR_FIT_UNDER_FEEDBACK = 40.0, 20.0
_POOR_FIT_UNDER_SWITCHING = 60.0  # where nothing from outside the loop vouches for the model
_LEAST_EVIDENCE = 25.0  # in deviance: five standard errors
_MOST_SPREAD = 8.0  # the largest possible rate over the smallest
_LEAST_DAMPING = 0.05
_MOST_UNEVEN = 2.0  # the rate in one part of the log over that in another
_STEP_TEST = "Put the controller in manual and log two or three steps of the input, up and down"


def local_models(found: Identified) -> list[Model]:
    """The model with each rate that clearly differs in a part of the log: by level, by direction, and by time."""
    best = found.best
    (rate, dynamics), moves = best.model, best.record.inputs[0]
    if len(moves.time) < 2:
        return []
    levels = np.append(0.0, moves.values)
    steps, edges = np.diff(levels), np.linspace(levels.min(), levels.max(), 4)
    # An input that moves all the time may be a noisy reading, so only its large moves are compared.
    large = np.abs(steps) > 8 * np.median(np.abs(np.diff(best.record.held)))
    small, steps = steps * ~large, steps * large
    effort = np.cumsum(steps**2) - steps**2 / 2
    splits = (
        [large * np.diff(np.clip(levels, low, high)) for low, high in pairwise(edges)],
        [np.maximum(steps, 0), np.minimum(steps, 0)],
        [steps * (effort < effort[-1] / 2), steps * (effort >= effort[-1] / 2)],
    )

    def response(part: Array) -> Array:
        return dynamics.response(Moves(moves.time, np.cumsum(part)), best.record.time)

    known, models = [*best.terms()[:-1], response(small)], []
    for split in splits:
        parts = [response(part) for part in split]
        rates, errors = (each[len(known) :] for each in solved(best.regress(known + parts)[0]))
        if np.isfinite(errors).all():
            clear = np.abs(rates - rate) > 3 * errors * best.noise * found.caution**0.5
            models += [Model(each, dynamics) for each in rates[clear].tolist()]
    return models


def doubts(
    found: Identified, local: list[Model], feedback: Feedback | None, advice: Advice, percent: float
) -> Iterator[str]:
    """Each says what is wrong, and which test would settle it."""
    rate = found.best.model.rate
    if feedback and feedback.switched and feedback.sign * rate >= 0:
        if not feedback.excited and percent < _POOR_FIT_UNDER_SWITCHING:
            yield (
                f"The input is switched by the output, as by a thermostat, and the model fits only {percent:.0f} %. "
                f"So a disturbance causes much of the switching, and may have bent the model. {_STEP_TEST}."
            )
    elif feedback and (not feedback.excited or feedback.sign * rate < 0):
        yield (
            "The input is only a controller's answer to the output (feedback), so a fit finds the inverse of that "
            f"controller, not the plant. {_STEP_TEST}; or step the set point, and name its column with --setpoint."
        )
    if found.evidence < _LEAST_EVIDENCE:
        yield (
            "The input barely moves the output, so the fit is poor: a disturbance alone explains nearly as much. "
            f"{_STEP_TEST}, large enough to stand out."
        )
    if percent < (_POOR_FIT_UNDER_FEEDBACK if feedback else _POOR_FIT):
        yield (
            f"The fit is poor: {percent:.0f} %. Something besides the input moves the output, or the plant is far from "
            "linear. If that something is logged, name it with --disturbance."
        )
    if _spread([rate, *(each.rate for each in local)]) > _MOST_UNEVEN:
        yield (
            "The input's effect differs more than twofold from one part of the log to another: the plant is far from "
            "linear, saturates or was disturbed. Log smaller steps about the point where the loop will run."
        )
    dynamics = found.best.paths[0]
    if dynamics.damping < _LEAST_DAMPING:
        yield (
            "The fit is poor: the output swings on and hardly decays, as it does under a cyclic disturbance or a "
            "hunting controller. Stop that, or name its column with --disturbance."
        )
    record = found.best.record
    answered = np.count_nonzero(record.inputs[0].time + dynamics.dead_time + dynamics.lags[1] < record.time[-1])
    if answered <= 1 and dynamics.dead_time > 2.5 * sum(dynamics.lags):
        yield (
            "The output moves only once, and so long after the step that something else may have moved it. "
            "Log a second step, back again."
        )
    vague = _spread([each.rate for each in found.possible]) > _MOST_SPREAD
    if vague or not advice.useful or not advice.worst_sensitivity <= SENSITIVITY_LIMIT:
        yield (
            "The log allows very different models, and no useful setting suits them all. "
            "Log larger steps, starting from a steady output, and hold each for longer."
        )


def _spread(rates: list[float]) -> float:
    low, high = min(rates), max(rates)
    return max(high / low, low / high) if low * high > 0 else np.inf
