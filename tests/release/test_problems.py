"""A released tuning problem never changes its space, episodes, limits or values. Its best known value may only fall."""

import pytest

import tuning


@pytest.mark.parametrize("name", tuning.problems())
def test_a_problem_is_as_recorded(name, recorded):
    fixed, noisy = tuning.problem(name, constrained=True, pareto=True), tuning.problem(name, noisy=True)
    points = [fixed.start, [0.4] * fixed.dim]
    today = {
        "space": {key: [each.low, each.high, each.log] for key, each in fixed.search_space.items()},
        "episodes": fixed.episodes,
        "limits": fixed.limits,
        "values": [*fixed(points).flat, *fixed.constraints(points).flat, noisy(noisy.start)],
        "best known": [fixed.best_known, noisy.best_known],
    }
    then = recorded(f"problems/{name.replace('/', '-')}", today)
    assert [today[key] for key in ("space", "episodes", "limits")] == [
        then[key] for key in ("space", "episodes", "limits")
    ]
    assert today["values"] == pytest.approx(then["values"], abs=1e-3)
    assert all(now <= before + 1e-6 for now, before in zip(today["best known"], then["best known"], strict=True))


def test_no_problem_leaves_the_suite(recorded):
    assert set(recorded("problems/names", {"names": tuning.problems()})["names"]) <= set(tuning.problems())
