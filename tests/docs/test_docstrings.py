"""Everything public says what it is."""

import runpy
from pathlib import Path

import pytest

DOCSTRINGS = runpy.run_path(str(Path(__file__).resolve().parents[2] / "docs" / "docstrings.py"))


@pytest.mark.parametrize("module", DOCSTRINGS["PUBLIC"])
def test_every_public_name_method_and_attribute_has_a_docstring(module):
    if module == "fbc_envs.sb3":
        pytest.importorskip("stable_baselines3")
    assert list(DOCSTRINGS["undocumented"](module)) == []
