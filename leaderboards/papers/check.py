"""One row of `fbc reproduce`. Each paper's module has `reproduce() -> Reproduction`."""

from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

from leaderboards.scoring.table import Table

VERDICTS = (
    "Only numbers printed in a paper's text are compared, and each row states its tolerance. A match is a number that "
    "nothing was fitted to. A calibration is a result that parameters or settings were derived from or fitted to, so "
    "it validates nothing. A likeness in kind has the paper's shape, within a loose tolerance or none. A drawing, or "
    "a table of inputs, has nothing to compare. What does not hold here may still hold on the authors' own plant."
)
Kind = Literal["match", "calibration", "likeness", "claim", "not modelled", "nothing to compare"]
Data = TypeVar("Data")


@dataclass(frozen=True)
class Check:
    item: str
    """The table or figure, and the quantity with its unit."""
    published: float | str
    """A number printed in the paper, or its statement in our words."""
    ours: float | str | None
    kind: Kind
    """As `VERDICTS` says. A `claim` is a conclusion that the paper draws."""
    holds: bool | None
    """Computed from `ours`; None where nothing is compared."""
    tolerance: str | None
    """What `ours` must meet to hold; None where nothing is compared."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "holds", None if self.holds is None else bool(self.holds))

    @property
    def verdict(self) -> str:
        if self.holds is False:
            return "does not hold"
        return {"likeness": "likeness in kind", "claim": "claim holds"}.get(self.kind, self.kind)


def near(item: str, published: float, ours: float, kind: Kind, tolerance: float) -> Check:
    """A number that may lie up to `tolerance` from the printed one."""
    return Check(item, published, float(ours), kind, abs(ours - published) <= tolerance, f"±{tolerance:.3g}")


def not_modelled(item: str, published: str) -> Check:
    return Check(item, published, None, "not modelled", None, None)


def adopted(item: str, published: str, ours: str) -> Check:
    """A drawing or a table of inputs, and what became of it here."""
    return Check(item, published, ours, "nothing to compare", None, None)


@dataclass(frozen=True)
class Reproduction(Generic[Data]):
    paper: str
    checks: list[Check]
    data: Data
    """What the paper's figures are drawn from."""

    def table(self) -> Table:
        def shown(value: float | str | None) -> str:
            return "-" if value is None else value if isinstance(value, str) else f"{value:.6g}"

        rows = [[row.item, *map(shown, (row.published, row.ours, row.tolerance)), row.verdict] for row in self.checks]
        return Table(["item", "published", "ours", "tolerance", "verdict"], rows, 5)
