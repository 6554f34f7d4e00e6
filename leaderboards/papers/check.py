"""One row of `fbc reproduce`. Each paper's module has `reproduce() -> Reproduction`."""

from dataclasses import dataclass
from typing import Any, Literal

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
