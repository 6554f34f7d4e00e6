"""`fbc reproduce`."""

import importlib

from fbc_cli.options import DEFAULT_OUT, Json, Out
from fbc_cli.output import print_json, print_table, progress

PAPERS = ("miccio_cosenza", "porzuczek", "szentannai", "falconi")


def command(out: Out = DEFAULT_OUT, json: Json = False) -> None:
    """Compute the four papers' tables and figures now, and set ours beside theirs.

    Example: fbc reproduce --out fbc-results
    """
    from leaderboards.papers.check import VERDICTS
    from leaderboards.report.page import Section, write_page

    papers, sections = [], []
    with progress("papers") as advance:
        for done, name in enumerate(PAPERS):
            advance(done, len(PAPERS))
            paper = importlib.import_module(f"leaderboards.papers.{name}").reproduce()
            figures = importlib.import_module(f"fbc_cli.pages.papers.{name}").figures(paper.data)
            papers.append(paper)
            sections.append(Section(paper.paper, [paper.table(), *figures]))
    page = write_page(out / "reproduce.html", "The papers, reproduced", [Section("Verdicts", [VERDICTS]), *sections])
    if json:
        checks = [{"paper": each.paper, **vars(row), "verdict": row.verdict} for each in papers for row in each.checks]
        print_json({"checks": checks, "page": page})
        return
    for each in papers:
        print(each.paper)
        print_table(**vars(each.table()))
        print()
    print(f"{VERDICTS}\nPage: {page}")
