"""`rgb_array` pictures: a strip chart of the episode so far."""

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
_WIDTH, _PANEL_HEIGHT, _LEFT, _RIGHT, _TITLE = 640, 128, 64, 624, 32
_SIGNAL, _TARGET, _LIMIT, _FRAME = "#0072b2", "#000000", "#d55e00", "#bbbbbb"


def recorder_for(render_mode: str | None, batch: Batch) -> "Recorder | None":
    """The recorder that a render mode needs."""
    if render_mode is None:
        return None
    if render_mode != "rgb_array":
        raise nearest("render mode", render_mode, ["rgb_array"])
    if batch.size > MAX_RENDERED:
        raise InputError(f"at most {MAX_RENDERED} environments can be rendered, not {batch.size}")
    return Recorder(batch)


class Recorder:
    """Keeps the reported signals of each member's present episode, and draws them."""

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._history = np.zeros((batch.size, batch.task.steps + 1, len(batch.task.reported)))

    def note(self, values: Array) -> None:
        """Keep the values of a reset or a step."""
        self._history[np.arange(self._batch.size), self._batch.episodes["step"]] = values[REPORTED:].T

    def saved(self) -> Array:
        """A copy of what has been kept, for `restore`."""
        return self._history[:, : self._batch.episodes["step"].max() + 1].copy()

    def restore(self, history: Array | None) -> None:
        """Go back to what was `saved`; with `None`, the past is unknown."""
        self._history[:] = np.nan
        if history is not None:
            self._history[:, : history.shape[1]] = history

    def frame(self, member: int) -> NDArray[np.uint8]:
        """One member's picture."""
        from PIL import Image, ImageDraw

        task = self._batch.task
        history = self._history[member, : self._batch.episodes["step"][member] + 1]
        image = Image.new("RGB", (_WIDTH, _TITLE + _PANEL_HEIGHT * len(task.panels)), "white")
        draw = ImageDraw.Draw(image)
        elapsed = (len(history) - 1) * task.period
        draw.text((_LEFT, 8), f"{task.id}    t = {elapsed:g} of {task.steps * task.period:g} s", "black", font_size=14)
        for place, panel in enumerate(task.panels):
            self._chart(draw, panel, history, _TITLE + place * _PANEL_HEIGHT)
        return np.array(image)

    def _chart(self, draw: Any, panel: Panel, history: Array, top: int) -> None:
        task = self._batch.task
        lines = [(panel.target, _TARGET), (panel.signal, _SIGNAL)]
        curves = [(history[:, task.reported.index(name)], colour) for name, colour in lines if name]
        low, high = min(curve.min() for curve, _ in curves), max(curve.max() for curve, _ in curves)
        margin = 0.08 * (high - low) or 0.01 * abs(high) or 1.0
        low, high = low - margin, high + margin
        upper, lower = top + 16, top + _PANEL_HEIGHT - 8
        # The built-in font has no superscripts.
        unit = task.reported[panel.signal].unit.replace("²", "2").replace("³", "3")
        draw.text((_LEFT, top), f"{panel.title or panel.signal} ({unit})", "black", font_size=12)
        draw.rectangle((_LEFT, upper, _RIGHT, lower), outline=_FRAME)
        for value, y, anchor in ((high, upper, "rt"), (low, lower, "rb")):
            draw.text((_LEFT - 4, y), f"{value:.5g}", "black", anchor=anchor, font_size=11)
        pixels = (lower - upper) / (high - low)
        for limit in panel.limits:
            if low < limit < high:
                y = lower - (limit - low) * pixels
                draw.line((_LEFT, y, _RIGHT, y), _LIMIT)
        xs = _LEFT + np.arange(len(history)) * (_RIGHT - _LEFT) / task.steps
        for curve, colour in curves:
            draw.line(np.column_stack([xs, lower - (curve - low) * pixels]).ravel().tolist(), colour, width=2)
