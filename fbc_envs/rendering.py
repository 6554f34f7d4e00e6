"""`rgb_array` pictures: a strip chart of the episode so far."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbc_envs.errors import InputError, nearest
from fbc_envs.runtime.batch import Batch
from fbc_envs.runtime.engine import REPORTED
from fbc_envs.runtime.records import Array
from fbc_envs.runtime.signals import Panel

METADATA: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 30}
MAX_RENDERED = 256
MOST_SAMPLES = 4096
"""A longer episode is drawn from evenly spaced steps, which still leaves several to each pixel."""
_WIDTH, _PANEL_HEIGHT, _LEFT, _RIGHT, _TITLE, _TIME_AXIS = 640, 128, 72, 624, 32, 32
_SIGNAL, _TARGET, _LIMIT, _FRAME, _GRID = "#0072b2", "#000000", "#d55e00", "#999999", "#e8e8e8"
_TIME_UNITS = (("h", 3600.0), ("min", 60.0), ("s", 1.0))


def recorder_for(render_mode: str | None, batch: Batch) -> "Recorder | None":
    """The recorder that a render mode needs."""
    if render_mode is None:
        return None
    if render_mode != "rgb_array":
        raise nearest("render mode", render_mode, ["rgb_array"])
    if batch.size > MAX_RENDERED:
        raise InputError(f"at most {MAX_RENDERED} environments can be rendered, not {batch.size}")
    return Recorder(batch)


def round_ticks(low: float, high: float, most: int) -> Array:
    """At most `most` + 1 multiples of 1, 2 or 5 times a power of ten that lie from `low` to `high`."""
    least = (high - low) / most
    decade = 10.0 ** math.floor(math.log10(least))
    spacing = decade * next(factor for factor in (1, 2, 5, 10) if decade * factor >= least * (1 - 1e-9))
    return spacing * np.arange(math.ceil(low / spacing - 1e-9), math.floor(high / spacing + 1e-9) + 1, dtype=float)


def _plain(text: str) -> str:
    """The built-in font has no raised or lowered digits."""
    return text.translate(str.maketrans("²³₂", "232"))


class Recorder:
    """Keeps the reported signals of each member's present episode, and draws them."""

    def __init__(self, batch: Batch) -> None:
        task, self._batch = batch.task, batch
        self._stride = math.ceil(task.steps / MOST_SAMPLES)
        self._history = np.zeros((batch.size, math.ceil(task.steps / self._stride) + 1, len(task.reported)))
        seconds = task.steps * task.period
        self._unit, length = next((each for each in _TIME_UNITS if seconds >= 5 * each[1]), _TIME_UNITS[-1])
        self._duration = seconds / length
        self._times = round_ticks(0.0, self._duration, 8)

    def _samples(self) -> NDArray[np.int64]:
        return -(-self._batch.episodes["step"] // self._stride)

    def note(self, values: Array) -> None:
        """Keep the values of a reset or a step."""
        self._history[np.arange(self._batch.size), self._samples()] = values[REPORTED:].T

    def saved(self) -> Array:
        """A copy of what has been kept, for `restore`."""
        return self._history[:, : self._samples().max() + 1].copy()

    def restore(self, history: Array | None) -> None:
        """Go back to what was `saved`; with `None`, the past is unknown."""
        self._history[:] = np.nan
        if history is not None:
            self._history[:, : history.shape[1]] = history

    def frame(self, member: int) -> NDArray[np.uint8]:
        """One member's picture."""
        from PIL import Image, ImageDraw

        task, step = self._batch.task, self._batch.episodes["step"][member]
        history = self._history[member, : self._samples()[member] + 1]
        xs = _LEFT + np.minimum(np.arange(len(history)) * self._stride, step) * (_RIGHT - _LEFT) / task.steps
        bottom = _TITLE + _PANEL_HEIGHT * len(task.panels)
        image = Image.new("RGB", (_WIDTH, bottom + _TIME_AXIS), "white")
        draw = ImageDraw.Draw(image)
        draw.text((_LEFT, 8), f"{task.id}    step {step:,} of {task.steps:,}", "black", font_size=14)
        for place, panel in enumerate(task.panels):
            self._chart(draw, panel, history, xs, _TITLE + place * _PANEL_HEIGHT)
        for time in self._times:
            draw.text((self._x(time), bottom - 4), f"{time:.6g}", "black", anchor="mt", font_size=11)
        draw.text(((_LEFT + _RIGHT) / 2, bottom + 12), f"time ({self._unit})", "black", anchor="mt", font_size=12)
        return np.array(image)

    def _x(self, time: float) -> float:
        return _LEFT + time * (_RIGHT - _LEFT) / self._duration

    def _chart(self, draw: Any, panel: Panel, history: Array, xs: Array, top: int) -> None:
        reported, upper, lower = self._batch.task.reported, top + 16, top + _PANEL_HEIGHT - 8
        lines = [(panel.target, "set point", _TARGET), (panel.signal, "true value", _SIGNAL)]
        curves = {(label, colour): history[:, reported.index(name)] for name, label, colour in lines if name}
        known = np.concatenate([curve[np.isfinite(curve)] for curve in curves.values()])
        low, high = (known.min(), known.max()) if len(known) else (0.0, 0.0)
        margin = 0.08 * (high - low) if high - low > 1e-5 * abs(high) else 0.01 * abs(high) or 1.0
        low, high = low - margin, high + margin
        pixels = (lower - upper) / (high - low)
        title = f"{panel.title or panel.signal} ({reported[panel.signal].unit})"
        draw.text((_LEFT, top), _plain(title), "black", font_size=12)
        for time in self._times:
            draw.line((self._x(time), upper, self._x(time), lower), _GRID)
        for value in round_ticks(low, high, 5):
            y = lower - (value - low) * pixels
            draw.line((_LEFT, y, _RIGHT, y), _GRID)
            draw.text((_LEFT - 4, y), f"{value:.8g}", "black", anchor="rm", font_size=11)
        draw.rectangle((_LEFT, upper, _RIGHT, lower), outline=_FRAME)
        limits = [lower - (limit - low) * pixels for limit in panel.limits if low < limit < high]
        for y in limits:
            draw.line((_LEFT, y, _RIGHT, y), _LIMIT)
        for (_, colour), curve in curves.items():
            points = np.column_stack([xs, lower - (curve - low) * pixels])[np.isfinite(curve)]
            draw.line(points.ravel().tolist(), colour, width=2)
        _legend(draw, [("limit", _LIMIT)] * bool(limits) + list(curves), top + 7)


def _legend(draw: Any, entries: list[tuple[str, str]], y: int) -> None:
    """Each (label, colour), from the right edge leftward."""
    right = float(_RIGHT)
    for label, colour in entries:
        draw.text((right, y), label, "black", anchor="rm", font_size=11)
        right -= draw.textlength(label, font_size=11) + 4
        draw.line((right - 16, y, right, y), colour, width=2)
        right -= 28
