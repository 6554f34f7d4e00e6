"""The manual is true: its code runs, its links lead somewhere and its generated tables are today's."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
import types
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NEEDS_RL = re.compile(r"stable_baselines3|fbc_envs\.sb3|fbc train|tuning\.train|fbc tune \S+ (ppo|sac)")


def text_of(page):
    return page.read_text(encoding="utf-8")


GUIDE_EXAMPLE = BLOCK.search(text_of(ROOT / "docs" / "benchmark-my-agent.md"))[2]
"""The README and an example repeat it, and it need run only once."""


def short(path):
    return str(path.relative_to(ROOT))


def run_script(*arguments):
    finished = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


@pytest.fixture
def own_registry(monkeypatch):
    """A page may register a task; the other tests must not see it."""
    from fbc_envs import registry

    monkeypatch.setattr(registry, "_entry_points", dict(registry._entry_points))


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(text_of(page))], ids=short)
def test_its_code_blocks_run(page, fbc, monkeypatch, own_registry):
    shutil.copytree(ROOT / "examples", "examples")
    module = types.ModuleType("page")
    monkeypatch.setitem(sys.modules, "page", module)
    for language, code in BLOCK.findall(text_of(page)):
        if page == PAGES[0] and code == GUIDE_EXAMPLE:
            continue
        if NEEDS_RL.search(code):
            pytest.importorskip("stable_baselines3")
        if language == "python":
            exec(compile(code, short(page), "exec"), vars(module))
            continue
        for line in re.findall(r"^\$ (.*)", code.replace("\\\n", ""), re.MULTILINE):
            command, _, target = line.partition(" > ")
            program, *arguments = shlex.split(command, comments=True)
            if program == "python":
                run_script(*arguments)
            else:
                printed = fbc(*arguments)
                assert (program, printed.status) == ("fbc", 0), f"{line}: {printed.err}"
                if target:
                    Path(target).write_text(printed.out, encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=short)
def test_its_links_and_generated_tables_are_current(page, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs")
    text = text_of(page)
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    if "table: reference" in text:
        pytest.importorskip("stable_baselines3")
    assert runpy.run_path(str(ROOT / "docs" / "generate.py"))["filled"](text) == text, "run python docs/generate.py"


def test_a_guides_first_example_needs_no_file_of_the_checkout():
    (row,) = re.findall(r"^\| Guides \|.*", text_of(PAGES[0]), re.MULTILINE)
    firsts = {page: BLOCK.search(text_of(ROOT / page))[2] for page in re.findall(r"\((docs/\S+\.md)\)", row)}
    assert len(firsts) >= 5 and [page for page, code in firsts.items() if "examples/" in code] == []


def test_the_readme_lists_every_page():
    assert [page for page in PAGES[1:] if f"({short(page)})" not in text_of(PAGES[0])] == []


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=short)
def test_an_example_runs(script, tmp_path, monkeypatch):
    if NEEDS_RL.search(text_of(script)):
        pytest.importorskip("stable_baselines3")
    monkeypatch.chdir(tmp_path)
    assert text_of(script).partition("\n\n")[2] == GUIDE_EXAMPLE or run_script(script) or list(tmp_path.iterdir())
