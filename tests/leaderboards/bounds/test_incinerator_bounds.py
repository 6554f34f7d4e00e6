import numpy as np
import pytest

import baselines
import fbc_envs
from leaderboards.bounds.incinerator import YARDSTICKS


def costs(controller, name, episodes, **keywords):
    task = fbc_envs.make_task(name, **{"split": "validation", **keywords})
    own = fbc_envs.evaluate(baselines.make(controller, task), task, episodes=episodes).cost
    return YARDSTICKS[task.id].cost(task, 0, episodes), own


def test_the_lqr_comes_within_a_hair_of_the_linear_tasks_bound_from_above():
    bound, lqr = costs("lqr", "IncineratorLinear", 20)
    assert (bound < lqr).all() and bound == pytest.approx(lqr, rel=1e-3)


@pytest.mark.parametrize("keywords", [{"split": "shift"}, {"steps": 30}])
def test_the_bound_holds_on_shift_and_for_a_short_episode(keywords):
    bound, lqr = costs("lqr", "IncineratorLinear", 3, **keywords)
    assert (bound < lqr).all() and (bound > lqr / 2).all()


def test_no_bound_is_claimed_with_faults():
    with pytest.raises(ValueError, match="not known with faults"):
        costs("lqr", "IncineratorLinear", 1, faults={"delay": 1})


@pytest.mark.parametrize(("name", "most"), [("Incinerator", 0.96), ("IncineratorField", 0.9)])
def test_the_truth_is_worth_more_than_the_filters_estimate(name, most):
    told, lqg = costs("lqg", name, 20)
    assert np.isfinite(told).all() and told.mean() < most * lqg.mean()
