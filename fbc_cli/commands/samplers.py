"""`fbc samplers`."""

import dataclasses
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fbc_cli.options import DEFAULT_OUT, Jobs, Json, Out, Scheduler
from fbc_cli.output import print_json, print_table, print_text, progress, results_only

if TYPE_CHECKING:
    from tuning.suite.comparison import Comparison


def command(
    samplers: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SAMPLER]...",
            help="tpe, cmaes, gp, qmc, random, or FILE.py:NAME, which runs code. LABEL=SAMPLER names its row.",
        ),
    ] = None,
    problem: Annotated[
        list[str] | None, typer.Option(metavar="TASK/CONTROLLER", help="Only this problem; by default the suite.")
    ] = None,
    trials: Annotated[int | None, typer.Option(metavar="N", help="The budget of each run; by default 30.")] = None,
    seeds: Annotated[int | None, typer.Option(metavar="N", help="Runs on each problem; by default 10.")] = None,
    noisy: Annotated[bool, typer.Option("--noisy", help="Play new episodes in every trial.")] = False,
    constrained: Annotated[bool, typer.Option("--constrained", help="Limit sensitivity, travel and trips.")] = False,
    published: Annotated[bool, typer.Option("--published", help="Rank the published runs beside these.")] = False,
    listing: Annotated[bool, typer.Option("--list", help="List the problems, and run nothing.")] = False,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    out: Out = DEFAULT_OUT,
    json: Json = False,
) -> None:
    """Rank Optuna samplers on controller-tuning problems. With no sampler, show the published ranking.

    Example: fbc samplers mine.py:MySampler --published --jobs 2
    """
    if listing:
        return _list(json)
    from fbc_envs.errors import InputError
    from leaderboards import samplers as board
    from tuning.suite.compare import compare_samplers

    how: dict[str, Any] = {"trials": trials, "seeds": seeds, "noisy": noisy or None, "constrained": constrained or None}
    how = {name: value for name, value in how.items() if value is not None}
    if samplers:
        how.update(against=board.published() if published else None, out=out, jobs=jobs, scheduler=scheduler)
        with results_only(), progress("running samplers") as advance:
            comparison = compare_samplers(_named(samplers), problem, on_progress=advance, **how)
    elif how:
        raise InputError(f"--{next(iter(how))} is for new runs; name the samplers, as in: fbc samplers tpe cmaes")
    else:
        comparison = board.published().on(problem) if problem else board.published()
    files = _write_files(comparison, out)
    if json:
        facts = {key: getattr(comparison, key) for key in ("trials", "noisy", "constrained", "episodes")}
        return print_json({**facts, "rankings": [dataclasses.asdict(each) for each in comparison.rankings()], **files})
    for ranking in comparison.rankings():
        print_text(comparison.caption(ranking))
        print_table(*ranking.cells())
        print()
    print_text("Regret is 1 at the start's value and 0 at the best known. Rank 1 is the best.")
    print(f"Runs: {files['runs']}\nReport: {files['report']}")


def _named(samplers: list[str]) -> dict[str, str]:
    from fbc_envs.errors import InputError
    from tuning.studies.samplers import sampler_name

    named: dict[str, str] = {}
    for text in samplers:
        labelled = re.fullmatch(r"([^=/\\]+)=(.+)", text)
        name, sampler = labelled.groups() if labelled else (sampler_name(text), text)
        if name in named:
            raise InputError(f"two samplers are called {name}; write LABEL=SAMPLER to tell them apart")
        named[name] = sampler
    return named


def _write_files(comparison: "Comparison", out: Path) -> dict[str, Path]:
    """Their names hold a digest of the runs, so that another comparison never replaces them."""
    import hashlib

    from leaderboards.samplers import report

    stem = f"samplers-{hashlib.sha256(repr(dataclasses.astuple(comparison)).encode()).hexdigest()[:8]}"
    return {"runs": comparison.save(out / f"{stem}.json"), "report": report(comparison, out / f"{stem}.html")}


def _list(json: bool) -> None:
    from leaderboards.samplers.records import problems_table
    from tuning.suite.definition import problem_facts

    if json:
        return print_json({"problems": problem_facts()})
    table = problems_table()
    print_table(table.header, table.rows)
    print_text(
        "A value is the logarithm of the cost over that of the task's reference controller. The constrained form "
        "limits the peak sensitivity Ms, and the travel in full ranges per episode."
    )
