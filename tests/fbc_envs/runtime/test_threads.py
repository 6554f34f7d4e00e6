import multiprocessing

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode


@pytest.fixture
def made(monkeypatch):
    def make(task_id, threads, **arguments):
        monkeypatch.setattr("fbc_envs.runtime.threads.count", lambda size, share: threads)
        envs = gym.make_vec(task_id, 50, **arguments)
        envs.reset(seed=0)
        return envs

    return make


@pytest.mark.parametrize("task_id", ["fbc/CfbLoadFollow-v0", "fbc/Incinerator-v0"])
def test_three_threads_give_the_steps_of_one(made, task_id):
    one, three = made(task_id, 1), made(task_id, 3)
    rng, ends = np.random.default_rng(0), 0
    for _ in range(one.task.steps + 5):
        actions = rng.uniform(-1, 1, one.action_space.shape).astype(np.float32)
        stepped = one.step(actions)
        np.testing.assert_equal(three.step(actions), stepped)
        ends += (stepped[2] | stepped[3]).sum()
    assert ends >= 50


def test_a_refusal_in_one_part_leaves_the_others_unstepped(made):
    one, three = (made("fbc/CfbAirTrim-v0", threads, autoreset_mode=AutoresetMode.DISABLED) for threads in (1, 3))
    still = np.zeros((50, 2), np.float32)
    with pytest.raises(ValueError, match="NaN"):
        three.step(np.vstack([still[1:], [0, np.nan]]))
    np.testing.assert_equal(three.step(still), one.step(still))
    while not three.step(still)[3].all():
        pass
    first, _ = three.reset(options={"reset_mask": np.arange(50) < 49})
    with pytest.raises(ResetNeeded):
        three.step(still)
    np.testing.assert_equal(three.reset(options={"reset_mask": np.arange(50) == 49})[0][:49], first[:49])


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="there is no fork")
def test_a_forked_process_goes_on_with_a_threaded_batch(made):
    envs, still = made("fbc/CfbAirTrim-v0", 2), np.zeros((50, 2), np.float32)
    envs.step(still)
    context = multiprocessing.get_context("fork")
    received, sent = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sent.send(envs.step(still)[1]), daemon=True)
    child.start()
    assert received.poll(120)
    np.testing.assert_equal(received.recv(), envs.step(still)[1])
    child.join()
