"""A benchmark as a LaTeX table for a paper."""

import math
import re
from collections.abc import Sequence

from leaderboards.report.sentences import counted
from leaderboards.report.tables import bare
from leaderboards.scoring import suite
from leaderboards.scoring.ranking import Ranking

_WORDS = {"\\": "textbackslash", "~": "textasciitilde", "^": "textasciicircum"}
_WORDS |= {"<": "textless", ">": "textgreater", "|": "textbar"}


def _text(text: str) -> str:
    """Text that LaTeX prints as it is. In braces, a `[` or `*` is not taken for an argument of the line break."""

    def escaped(match: re.Match[str]) -> str:
        sign = match[0]
        return f"\\{_WORDS[sign]}{{}}" if sign in _WORDS else f"{{{sign}}}" if sign in "[]*" else f"\\{sign}"

    return re.sub(r"[\\~^<>|&%$#_{}\[\]*]", escaped, " ".join(text.split()))


def _cell(value: float, low: float, high: float, best: bool) -> str:
    digits = 3 if value < 10 else 1 if value < 100 else 0
    middle = f"\\mathbf{{{value:.{digits}f}}}" if best else f"{value:.{digits}f}"
    interval = "" if math.isnan(low) else f"_{{{low - value:+.{digits}f}}}^{{{high - value:+.{digits}f}}}"
    return f"${middle}{interval}$"


def _line(first: Sequence[str], figures: Sequence[tuple[float, float, float] | None]) -> str:
    least = min((each[0] for each in figures if each), default=math.inf)
    cells = ["--" if each is None else _cell(*each, each[0] == least < 1) for each in figures]
    return " & ".join([*map(_text, first), *cells]) + r" \\"


def results_table(rankings: Sequence[Ranking], methods: Sequence[str]) -> str:
    """A line for each task and a column for each method. A suite score is given only for a method on every task."""
    lines = [
        r"% Needs \usepackage{booktabs}. Mean cost over the anchor's on the same episodes, with its 95 % interval.",
        "% Lower is better. The least of each line is bold if it is below the anchor's 1.",
        f"\\begin{{tabular}}{{ll{'r' * len(methods)}}}",
        r"\toprule",
        " & ".join(map(_text, ["task", "anchor", *methods])) + r" \\",
        r"\midrule",
    ]
    for ranking in rankings:
        rows = {row.controller: (row.relative, *row.relative_ci) for row in ranking.rows}
        lines.append(_line([bare(ranking.task.id), ranking.anchor.controller], list(map(rows.get, methods))))
    if len(rankings) > 1:
        whole = [each for each in suite.aggregates(rankings) if each.tasks == len(rankings)]
        middle = {each.method: (each.iqm, each.low, each.high) for each in whole}
        geometric = {each.method: (each.geometric_mean, each.geometric_low, each.geometric_high) for each in whole}
        lines.append(r"\midrule")
        for name, scores in (("IQM", middle), ("geometric mean", geometric)):
            lines.append(_line([name, counted(len(rankings), "task")], list(map(scores.get, methods))))
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])
