import control
import numpy as np
import pytest

from baselines import kalman


def system(seed):
    rng = np.random.default_rng(seed)
    transition = 0.4 * rng.normal(size=(4, 4)) * (rng.random((4, 4)) < 0.7)
    reads = rng.normal(size=(3, 4)) * (rng.random((3, 4)) < 0.7)
    kicks, spread = rng.normal(size=(2, 4, 4))
    return transition, reads, kicks @ kicks.T, rng.uniform(0.5, 2, 3), spread @ spread.T


@pytest.mark.parametrize("seed", range(5))
def test_sequential_readings_give_the_posterior_of_bayes_rule(seed):
    transition, reads, process, noises, covariance = system(seed)
    state, readings = np.arange(4.0), np.array([1.0, -2.0, 0.5])
    prior = np.linalg.inv(transition @ covariance @ transition.T + process)
    posterior = np.linalg.inv(prior + reads.T / noises @ reads)
    mean = posterior @ (prior @ state + reads.T / noises @ readings)

    kalman.predict_covariance(covariance, transition, process, np.empty((4, 4)))
    kalman.correct_each(state, covariance, reads, readings - reads @ state, noises, np.empty(4))
    np.testing.assert_allclose(covariance, posterior, atol=1e-9)
    np.testing.assert_allclose(state, mean, atol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_the_schedule_settles_to_the_steady_gain_of_python_control(seed):
    transition, reads, process, noises, first = system(seed)
    predictor_gain, covariance, _ = control.dlqe(transition, np.eye(4), reads, process, np.diag(noises))
    steady = kalman.steady_filter(transition, reads, process, np.diag(noises))
    np.testing.assert_allclose(transition @ steady.gain, predictor_gain, atol=1e-9)
    np.testing.assert_allclose(steady.covariance, covariance, atol=1e-9)

    gains = kalman.gain_schedule(transition, reads, process, noises, first, 200)
    np.testing.assert_allclose(gains[0], first @ reads.T @ np.linalg.inv(reads @ first @ reads.T + np.diag(noises)))
    np.testing.assert_allclose(gains[-1], steady.gain, atol=1e-9)


def test_the_prediction_for_states_and_parameters_is_the_full_product():
    rng = np.random.default_rng(1)
    root, rows, process = rng.normal(size=(6, 6)), rng.normal(size=(2, 6)), rng.random(6)
    kept, covariance = np.array([0, 0, 0.9, 1, 0.5, 1]), root @ root.T
    transition = np.vstack([rows, np.diag(kept)[2:]])
    expected = transition @ covariance @ transition.T + np.diag(process)
    kalman.predict_parameters(covariance, rows, kept, process, np.empty((2, 6)))
    assert covariance == pytest.approx(expected)
