"""One row of `fbc reproduce`. Each paper's module has `reproduce() -> Reproduction`."""

from dataclasses import dataclass
from typing import Any, Literal

from leaderboards.table import Table

VERDICTS = (
    "Only numbers printed in a paper's text are compared. A match is a number that nothing was fitted to. A "
    "calibration is one that parameters were derived from or fitted to, so it validates nothing. A likeness in kind "
    "has the paper's shape, not its numbers. What does not hold here may still hold on the authors' own plant."
)
Kind = Literal["match", "calibration", "likeness", "claim", "not modelled"]


@dataclass(frozen=True)
class Check:
    item: str
    """The table or figure, and the quantity with its unit."""
    published: float | str
    """A number printed in the paper, or its statement in our words."""
    ours: float | str | None
    kind: Kind
    """`match`: a printed number that nothing was fitted to. `calibration`: one that parameters were derived from or
    fitted to. `likeness`: alike in kind only. `claim`: a conclusion that the paper draws."""
    holds: bool | None
    """Computed from `ours`; None for what is not modelled."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "holds", None if self.holds is None else bool(self.holds))

    @property
    def verdict(self) -> str:
        if self.holds is None:
            return "not modelled"
        if not self.holds:
            return "does not hold"
        return {"likeness": "likeness in kind", "claim": "claim holds"}.get(self.kind, self.kind)


@dataclass(frozen=True)
class Reproduction:
    paper: str
    checks: list[Check]
    figures: list[Any]
    """Plotly figures, each with the paper's figure number in its title."""

    def table(self) -> Table:
        def shown(value: float | str | None) -> str:
            return "-" if value is None else value if isinstance(value, str) else f"{value:.6g}"

        rows = [[each.item, shown(each.published), shown(each.ours), each.verdict] for each in self.checks]
        return Table(["item", "published", "ours", "verdict"], rows, 4)
