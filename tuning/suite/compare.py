"""Compare samplers on the suite: hand out their runs, and keep what is finished so that the same call resumes."""

import contextlib
import hashlib
import inspect
import json
import os
import pickle
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import optuna
from optuna.pruners import BasePruner

from fbc_envs.errors import InputError, InputWarning, whole_number
from fbc_envs.files import PathLike
from fbc_envs.user_code import absolute, is_code, is_installed
from tuning.studies.samplers import SamplerChoice, made_sampler, sampler_name
from tuning.studies.study import file_stem
from tuning.suite import definition
from tuning.suite.comparison import Comparison, Run
from tuning.suite.definition import ProblemName, form_name, objective_of
from tuning.suite.form import Form
from tuning.suite.runs import Method, Work, carry_out, seeded_sampler
from tuning.workers import run_jobs

TRIALS, SEEDS = 30, 10
"""Those of the published comparison."""
MAX_TRIALS, MAX_SEEDS = 10_000, 1000
Entry = SamplerChoice | tuple[SamplerChoice, BasePruner]


def compare_samplers(
    samplers: Mapping[str, Entry] | Iterable[Entry] | SamplerChoice,
    problems: Iterable[ProblemName] | None = None,
    *,
    trials: int = TRIALS,
    seeds: int = SEEDS,
    noisy: bool = False,
    constrained: bool = False,
    against: Comparison | None = None,
    out: PathLike | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> Comparison:
    """Run each sampler on each problem with several seeds. Every run begins at the problem's `start`.

    Args:
        samplers: A list, or a mapping from the names that tables show. Each is `tpe`, `cmaes`, `gp`, `qmc` or `random`,
            an Optuna sampler, a class or function that makes one, or `FILE.py:NAME`. A class or function gets `seed` if
            it takes one, which makes its runs repeatable; any other is copied and given `reseed_rng()`. A pair
            `(sampler, pruner)` has its trials pruned, and spends the episodes that it saves on more trials.
        problems: Names as `tuning.problem` takes them. By default the whole suite.
        trials: A run may spend the episodes of this many whole trials.
        seeds: The number of runs of each sampler on each problem.
        noisy: Use the form in which every trial plays new episodes.
        constrained: Use the form with constraints.
        against: Earlier runs to rank beside the new ones, such as `leaderboards.samplers.published()`.
        out: A folder that keeps the finished runs, so that the same call resumes. By default nothing is written.
        jobs: The number of local processes.
        scheduler: The address of a Dask scheduler, whose workers then do the work.
        on_progress: Called with the number of finished runs and their total.

    Raises:
        InputError: For an unknown name, a sampler that fails, or `against` with another budget or form.
    """
    trials, seeds = whole_number("trials", trials, 1, MAX_TRIALS), whole_number("seeds", seeds, 1, MAX_SEEDS)
    methods, forms = _methods(samplers), _forms(problems, bool(noisy), bool(constrained))
    episodes = {name: form.definition.episodes for name, form in forms.items()}

    def comparison(runs: list[Run]) -> Comparison:
        played = {name: count for name, count in episodes.items() if any(run.problem == name for run in runs)}
        return Comparison(runs, trials, played, bool(noisy), bool(constrained))

    earlier = _comparable(against, comparison([]), methods, list(forms)) if against else []
    for choice, _ in methods.values():
        seeded_sampler(choice, 0, next(iter(forms.values())))  # A mistake must not wait for its turn.
    files = _files(out, methods, forms, [trials, seeds, noisy, constrained]) if out is not None else {}
    done = {key: list(Comparison.load(file).runs) for key, file in files.items() if file.exists()}
    work = []
    for problem, form in forms.items():
        missing = {name: method for name, method in methods.items() if (name, problem) not in done}
        # One process is fastest with all samplers in one batch; several need enough pieces to share.
        groups = [missing] if jobs == 1 and scheduler is None else [{name: missing[name]} for name in missing]
        work += [Work(form, group, trials, seeds) for group in groups if group]
    if jobs != 1:
        _require_portable(work)
    on_progress(len(done) * seeds, total := len(methods) * len(forms) * seeds)
    with contextlib.closing(run_jobs(carry_out, work, jobs=jobs, scheduler=scheduler)) as finished:
        for piece, runs in finished:
            for name in piece.methods:
                done[key := (name, piece.form.definition.name)] = [run for run in runs if run.sampler == name]
                if key in files:
                    comparison(done[key]).save(files[key])
            on_progress(len(done) * seeds, total)
    for name in methods:
        if min(seeds, trials) > 1 and all(len({run.points for run in done[name, each]}) == 1 for each in forms):
            text = f"{name} tried the same points with every seed, so its seeds are one run; let it take `seed`"
            warnings.warn(text, InputWarning, stacklevel=2)
    return comparison([run for name in methods for problem in forms for run in done[name, problem]] + earlier)


def _methods(samplers: Any) -> dict[str, Method]:
    if isinstance(samplers, Mapping):
        named = list(samplers.items())
    else:
        listed = samplers if isinstance(samplers, Iterable) and not isinstance(samplers, str) else [samplers]
        named = [(" + ".join(map(sampler_name, x)) if isinstance(x, tuple) else sampler_name(x), x) for x in listed]
    methods: dict[str, Method] = {}
    for name, entry in named:
        if isinstance(entry, tuple) and not (len(entry) == 2 and isinstance(entry[1], BasePruner)):
            raise InputError(f"{name} must be a sampler, or a pair of a sampler and an Optuna pruner")
        if str(name) in methods:
            raise InputError(f"two samplers are called {name}; give each a name of its own")
        choice, pruner = entry if isinstance(entry, tuple) else (entry, None)
        methods[str(name)] = absolute(choice) if isinstance(choice, str) and is_code(choice) else choice, pruner
    if not methods:
        raise InputError("give at least one sampler")
    return methods


def _forms(problems: Iterable[ProblemName] | None, noisy: bool, constrained: bool) -> dict[str, Form]:
    names = definition.problems() if problems is None else [problems] if isinstance(problems, str) else problems
    forms: dict[str, Form] = {}
    for form in (Form(objective_of(name), noisy, constrained) for name in names):
        if forms.setdefault(form.definition.name, form) is not form:
            raise InputError(f"two problems are called {form.definition.name}; compare on each by itself")
    if not forms:
        raise InputError("give at least one problem")
    return forms


def _comparable(against: Comparison, new: Comparison, methods: Mapping[str, Method], problems: list[str]) -> list[Run]:
    """The earlier runs on those problems that are frozen. A built-in sampler that runs again replaces its own."""
    then, now = (
        f"{each.trials} trials of the {form_name(each.noisy, each.constrained)} form" for each in (against, new)
    )
    if then != now:
        raise InputError(f"the earlier runs had {then}, so they cannot be ranked with {now}; run those samplers too")
    for name in against.samplers:
        if name in methods and methods[name] != (name, None):
            raise InputError(f"the earlier runs have a sampler called {name} too; give yours another name")
    shared = set(problems) & set(definition.problems()) & set(against.episodes)
    if not shared:
        raise InputError("the earlier runs share no problem of the suite with these; run those samplers too")
    return [run for run in against.runs if run.problem in shared and run.sampler not in methods]


def _files(
    out: PathLike, methods: Mapping[str, Method], forms: Mapping[str, Form], budget: list[Any]
) -> dict[tuple[str, str], Path]:
    """Where each sampler's runs on each problem are kept. The name holds a digest of all that they depend on."""
    files = {}
    for name, method in methods.items():
        if (code := _identity(method, next(iter(forms.values())))) is None:
            text = f"the runs of {name} are not kept: without its source, or a pickle, a change to it could not be seen"
            warnings.warn(text, InputWarning, stacklevel=3)
            continue
        for problem, form in forms.items():
            own = None if form.in_suite else form.objective.identity()
            facts = json.dumps([name, code, optuna.__version__, budget, asdict(form.definition), own], default=str)
            stem = file_stem(f"{name}-{problem.replace('/', '-')}")
            files[name, problem] = Path(out, "samplers", f"{stem}-{_digest(facts.encode())}.json")
    return files


def _identity(method: Method, form: Form) -> list[str] | None:
    """What tells a sampler and its pruner from a changed one: their code, and their state when new."""
    choice, pruner = method
    identity, parts = [sampler_name(choice)], list[object]([pruner] if pruner else [])
    if not isinstance(choice, str):
        parts.append(made_sampler(choice, 0, form.definition.space))
    elif is_code(choice):
        identity.append(_code(Path(choice.rpartition(":")[0])))
    try:
        for part in parts:
            identity += [_code(Path(inspect.getfile(type(part)))), _digest(pickle.dumps(part))]
    except (OSError, TypeError, AttributeError, pickle.PicklingError):
        return None
    return identity


def _code(file: Path) -> str:
    """A digest of a file, and of the user's modules that were imported from its folder."""
    files = {file}
    for name, module in list(sys.modules.items()):
        top, place = file.parent / name.partition(".")[0], getattr(module, "__dict__", {}).get("__file__") or ""
        if (place == f"{top}.py" or place.startswith(f"{top}{os.sep}")) and not is_installed(name):
            files.add(Path(place))
    return _digest(b"".join(each.read_bytes() for each in sorted(files)))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _require_portable(work: list[Work]) -> None:
    try:
        pickle.dumps(work)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(f"workers cannot import a sampler or controller; name it as FILE.py:NAME ({error})") from None
