import numpy as np
import pytest

import baselines
import fbc_envs
from baselines.learned.recurrent import RecurrentActor

TASK = fbc_envs.make_task("IncineratorLinear")
SHAPES = [(8, 7), (12, 11), (3, 17)]


def random_actor(seed, shapes=SHAPES, repeat=3):
    rng = np.random.default_rng(seed)
    return RecurrentActor(TASK, [rng.normal(0, 0.3, shape) for shape in shapes], repeat, {})


def actions(actor, observations, starts=None):
    state, found = None, []
    for step, seen in enumerate(observations):
        action, state = actor.predict(seen, state, None if starts is None else starts[step])
        found.append(action)
    return np.array(found)


def test_a_row_that_starts_anew_forgets_its_past_and_leaves_the_others_alone():
    actor, seen = random_actor(0), np.random.default_rng(1).normal(size=(20, 2, 6))
    starts = np.zeros((20, 2), bool)
    starts[7, 1] = True
    together = actions(actor, seen, starts)
    assert together[:, 0] == pytest.approx(actions(actor, seen[:, 0]), abs=1e-7)
    assert together[7:, 1] == pytest.approx(actions(actor, seen[7:, 1]), abs=1e-7)


def test_stacked_seeds_act_as_each_does_alone():
    actors, seen = [random_actor(seed) for seed in range(3)], np.random.default_rng(1).normal(size=(10, 2, 3, 4, 6))
    stacked = actions(RecurrentActor.stack(actors, 4), seen.reshape(10, -1, 6)).reshape(10, 2, 3, 4, 3)
    for place, actor in enumerate(actors):
        assert stacked[:, 1, place] == pytest.approx(actions(actor, seen[:, 1, place]), abs=1e-7)
    assert RecurrentActor.stack([actors[0], random_actor(1, repeat=2)], 4) is None


@pytest.mark.parametrize("shapes", [[(8, 6), (3, 10)], [(6, 7), (3, 10)], [(8, 7), (2, 11)], [(8,), (3, 11)]])
def test_a_file_whose_matrices_do_not_fit_is_refused(shapes, tmp_path):
    with pytest.raises(ValueError, match="damaged"):
        baselines.make(random_actor(0, shapes).save(tmp_path / "actor.npz"), TASK)
