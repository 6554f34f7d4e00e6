import numpy as np
import pytest
from scipy import stats

from fbc_envs.runtime.compiling import compiled
from fbc_envs.runtime.draws import mix, normal, uniform, wander, wandering
from fbc_envs.runtime.records import record


@compiled
def sample(key, process, out):
    value = 0.0
    for i in range(len(out)):
        value = wander(process, value, key, 2, i)
        out[i] = uniform(key, 0, i, 0.0, 1.0), normal(key, 1, i), value, normal(mix(key, i), 1, 0)


@pytest.fixture(scope="module")
def drawn():
    out = np.empty((200_000, 4))
    sample(np.uint64(7), record(**wandering(3.0, 10.0, 2.0))[0], out)
    return out.T


def test_the_hash_is_splitmix64():
    with np.errstate(over="ignore"):
        first = [int(mix(np.uint64(1234567), i)) for i in range(3)]
    assert first == [6457827717110365317, 3203168211198807973, 9817491932198370423]


def test_numbers_have_their_distributions(drawn):
    assert stats.kstest(drawn[0], "uniform").pvalue > 0.01
    for normals in (drawn[1], drawn[3]):
        assert stats.kstest(normals, "norm").pvalue > 0.01
        assert normals.std() == pytest.approx(1, abs=0.005)
        assert 3.5 < np.abs(normals).max() < 3.75


def test_channels_and_neighbours_are_uncorrelated(drawn):
    matrix = np.corrcoef([drawn[0][1:], drawn[1][1:], drawn[1][:-1], drawn[3][1:], drawn[3][:-1]])
    assert np.abs(matrix - np.eye(5)).max() < 0.01


def test_wandering_has_its_deviation_and_memory(drawn):
    assert drawn[2].std() == pytest.approx(3, rel=0.02)
    assert np.corrcoef(drawn[2][5:], drawn[2][:-5])[0, 1] == pytest.approx(np.exp(-1), abs=0.02)
