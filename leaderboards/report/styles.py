"""A colour and a marker for each method, the same in all figures of a report."""

import colorsys
import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

# The first few, which go to a user's methods and the learners, are told apart by colour-blind readers too.
_COLOURS = (
    *("#d7191c", "#0072b2", "#e69f00", "#009e73", "#7b3294", "#000000", "#56b4e9", "#f032e6", "#8c510a", "#999933"),
    *("#808080", "#000075", "#7fd13b", "#fa8fb1", "#00ced1", "#800000", "#dcc700", "#b39ddb", "#14532d", "#d2b48c"),
)
_SYMBOLS = {"user": "star", "learned": "diamond"}
_GOLDEN = 0.381966  # Steps of this share of the colour wheel keep any number of hues far apart.
GUIDE = {"color": "#777777", "width": 1, "dash": "dash"}
"""The line that marks a level."""


def _colours() -> Iterator[str]:
    yield from _COLOURS
    for step in itertools.count():
        yield "#" + bytes(round(255 * part) for part in colorsys.hsv_to_rgb(step * _GOLDEN % 1, 0.6, 0.75)).hex()


class Styles:
    """Methods that meet in a figure get different colours.

    `kinds` maps each method to the kind of its row, and the first get the strongest colours. `groups` are the sets of
    methods that meet; by default all do.
    """

    def __init__(self, kinds: Mapping[str, str], groups: Iterable[Collection[str]] = ()) -> None:
        self._kinds, self._colours = kinds, dict[str, str]()
        meetings = list(groups) or [kinds]
        for name in kinds:
            taken = {self._colours.get(other) for group in meetings if name in group for other in group}
            self._colours[name] = next(colour for colour in _colours() if colour not in taken)

    def colour(self, method: str) -> str:
        """The method's colour."""
        return self._colours[method]

    def marker(self, method: str) -> dict[str, Any]:
        """A star for a user's method, a diamond for a learner, and a dot for a classical controller."""
        symbol = _SYMBOLS.get(self._kinds[method], "circle")
        return {"color": self.colour(method), "symbol": symbol, "size": 14 if symbol == "star" else 10}
