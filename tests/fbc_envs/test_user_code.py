"""A user's file is loaded whole, and as it is now."""

import concurrent.futures
import os
import sys
from pathlib import Path

import pytest

from fbc_envs.runtime.digest import digest
from fbc_envs.user_code import load_object


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", False)


def test_threads_never_meet_a_half_loaded_file_and_run_it_once():
    Path("slow.py").write_text("import time\ntime.sleep(0.1)\nclass Law: ...")
    with concurrent.futures.ThreadPoolExecutor(4) as threads:
        assert len(set(threads.map(load_object, ["slow.py:Law"] * 4))) == 1


@pytest.mark.parametrize(
    ("sibling", "code"),
    [
        ("gains.py", "from gains import GAIN\ndef law(): return GAIN"),
        ("gains.py", "def law():\n    import gains\n    return gains.GAIN"),
        ("tuned/gains.py", "from tuned.gains import GAIN\ndef law(): return GAIN"),
    ],
)
def test_an_edited_sibling_is_loaded_anew(sibling, code):
    Path("tuned").mkdir()
    Path("mine.py").write_text(code)
    for gain in (1, 2, 3):
        Path(sibling).write_text(f"GAIN = {gain}")
        os.utime(sibling, ns=(gain, 10**18 + gain))  # Edits within one second, which keep the size.
        law = load_object("mine.py:law")
        assert law() == gain and load_object("mine.py:law") is law


def test_a_sibling_named_like_a_standard_module_counts_in_what_is_compiled(monkeypatch):
    monkeypatch.delitem(sys.modules, "wave", raising=False)
    Path("mine.py").write_text("import wave\ndef law(): return wave.HEIGHT")
    digests = []
    for height in (1.0, 20.0):
        Path("wave.py").write_text(f"HEIGHT = {height}")
        digests.append(digest(load_object("mine.py:law")))
    del sys.modules["wave"]
    assert None not in digests and digests[0] != digests[1]
