import importlib
import itertools
import os
import subprocess
import sys

import numba
import pytest

import baselines
import fbc_envs
from fbc_envs.runtime.compiling import compiled, kernel
from fbc_envs.runtime.digest import digest

ENTRY = """\
from fbc_envs.runtime.compiling import compiled
{}

@compiled
def scaled(x):
    return x * {}
"""
CALLEE = """\
import numpy as np
from fbc_envs.runtime.compiling import kernel
from numba.extending import overload
from constants import FACTOR

TABLE = np.array([FACTOR])

@kernel
def factor():
    return later()

def later(): ...

@overload(later)
def compiled_instead():
    return lambda: TABLE[0]
"""
IMPORTS = {
    "from callee import factor": "factor()",
    "from callee import *": "factor()",
    "import callee": "callee.factor()",
    "if True: import os, callee as other": "other.factor()",
    "import mine.callee": "mine.callee.factor()",
    "import constants": "constants.FACTOR",
    "factor = __import__('callee').factor": "factor()",
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Import a user's modules afresh, and give the result and how often the cache was hit."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    folders = (tmp_path / str(n) for n in itertools.count())

    def call(factor=3, statement="import callee"):
        folder = next(folders)
        (folder / "mine").mkdir(parents=True)
        (folder / "entry.py").write_text(ENTRY.format(statement, IMPORTS[statement]))
        (folder / "constants.py").write_text(f"FACTOR = {factor}")
        for place in (folder, folder / "mine"):
            (place / "callee.py").write_text(CALLEE)
        with monkeypatch.context() as patch:
            patch.syspath_prepend(folder)
            scaled = importlib.import_module("entry").scaled
            result = scaled(2.0), sum(scaled.stats.cache_hits.values())
        for name in ("entry", "constants", "callee", "mine", "mine.callee"):
            sys.modules.pop(name, None)
        return result

    return call


@pytest.mark.parametrize("statement", IMPORTS)
def test_the_cache_serves_a_copy_elsewhere_until_a_sibling_changes(run, statement):
    assert [run(3, statement), run(3, statement), run(5, statement)] == [(6, 0), (6, 1), (10, 0)]


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:900], lambda data: data[:-99] + bytes(99)])
def test_a_damaged_file_is_compiled_again_and_mended(run, tmp_path, damage):
    run()
    (file,) = tmp_path.glob("cache/*/*")
    file.write_bytes(damage(file.read_bytes()))
    assert [run(), run()] == [(6, 0), (6, 1)]


def test_it_runs_where_no_cache_can_be_written(run, tmp_path):
    (tmp_path / "cache").write_text("a file in the folder's place stops even root")
    assert [run(), run()] == [(6, 0), (6, 0)]


def test_it_runs_on_a_full_disk_and_leaves_no_part_of_a_file(run, tmp_path):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, before[1]))
    try:
        result = run()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert result == (6, 0) and not list(tmp_path.glob("cache/*/*"))


def test_a_constant_changed_after_compiling_does_not_spoil_the_cache(run, tmp_path):
    gain = 1.0

    @kernel
    def amplified(x):
        return gain * x

    compiled(lambda x: amplified(x))(1.0)
    gain = 2.0  # Numba goes on with the first.
    compiled(lambda x: amplified(x))(1.0)
    assert len(list(tmp_path.glob("cache/*/*"))) == 1


@pytest.mark.parametrize("task", fbc_envs.task_ids())
def test_every_task_can_be_cached(task):
    engine = fbc_envs.Env(task)._batch.engine
    assert all(digest(each.py_func) for each in (engine.reset, *engine.steps))


def test_without_the_compiler_a_task_costs_the_same():
    tasks = ["SolarBedClouds", "BoilerField", "Incinerator"]
    script = (
        "import sys, baselines, fbc_envs\n"
        "for task in sys.argv[1:]:\n"
        "    env, hold = fbc_envs.Env(task), baselines.make('hold', task)\n"
        "    action = hold.predict(env.reset(seed=1)[0])[0]\n"
        "    print(sum(env.step(action)[1] for _ in range(3)))"
    )
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    ran = subprocess.run(
        [sys.executable, "-Werror", "-c", script, *tasks], env=environment, capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stderr
    for task, printed in zip(tasks, ran.stdout.split(), strict=True):
        env = fbc_envs.Env(task)
        action = baselines.make("hold", task).predict(env.reset(seed=1)[0])[0]
        assert float(printed) == pytest.approx(sum(env.step(action)[1] for _ in range(3)), rel=1e-6)
