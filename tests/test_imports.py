"""No module imports itself by way of others, whether at its top or inside a function."""

import graphlib

import grimp
import pytest

PACKAGES = ["fbc_envs", "baselines", "fbc_logs", "tuning", "leaderboards", "fbc_cli"]


def order_of_imports(*packages):
    graph = grimp.build_graph(*packages, cache_dir=None)
    imported = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    return list(graphlib.TopologicalSorter(imported).static_order())


def test_imports_form_no_circle():
    order = order_of_imports(*PACKAGES)
    assert order.index("baselines.registry") < order.index("baselines.learned.actor")


def test_a_circle_closed_inside_a_function_is_found(tmp_path, monkeypatch):
    (tmp_path / "ring").mkdir()
    for name, text in {"__init__": "", "a": "import ring.b", "b": "def f():\n    import ring.a"}.items():
        (tmp_path / "ring" / f"{name}.py").write_text(text, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(graphlib.CycleError):
        order_of_imports("ring")
