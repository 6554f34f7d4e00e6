import os
import subprocess
import sys

ENTRY = """\
from fbc_envs.runtime.compiling import compiled
from mine.callee import factor

@compiled
def scaled(x):
    return x * factor()
"""
CALLEE = "from fbc_envs.runtime.compiling import kernel\n\n@kernel\ndef factor():\n    return {}\n"
SCRIPT = "from mine.entry import scaled; print(scaled(2.0), sum(scaled.stats.cache_hits.values()))"


def package(folder):
    (folder / "mine").mkdir()
    (folder / "mine" / "entry.py").write_text(ENTRY)
    (folder / "mine" / "callee.py").write_text(CALLEE.format(3))


def run(folder, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | variables
    command = [sys.executable, "-B", "-c", SCRIPT]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=True).stdout


def test_the_cache_is_used_until_a_callee_in_another_file_changes(tmp_path):
    package(tmp_path)
    assert [run(tmp_path), run(tmp_path)] == ["6.0 0\n", "6.0 1\n"]
    (tmp_path / "mine" / "callee.py").write_text(CALLEE.format(5))
    assert run(tmp_path) == "10.0 0\n"


def test_it_runs_where_no_cache_can_be_written(tmp_path):
    package(tmp_path)
    blocked = tmp_path / "mine" / "__pycache__"
    blocked.write_text("a file in the folder's place stops even root")
    assert run(tmp_path, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == "6.0 0\n"
