import numpy as np
import pytest
from scipy.signal import lsim

from fbc_logs.fitting.dynamics import Dynamics, Model, Moves
from fbc_logs.fitting.prediction_error import Trial
from fbc_logs.fitting.record import Record


@pytest.mark.parametrize("leak", [0.0, 1e-9, 0.01, 0.025, 0.4], ids=["integrator", "nearly", "lags", "equal", "rings"])
def test_the_response_agrees_with_scipy_for_every_shape_at_uneven_times(leak):
    draw, fine = np.random.default_rng(0), 0.5 * np.arange(800)
    held = np.repeat(draw.normal(size=20), 40)
    _, expected, _ = lsim(([-3.0, 1.0], [10.0, 1.0, leak]), np.r_[np.zeros(15), held[:-15]], fine, interp=False)
    rows = np.sort(draw.choice(800, 150, replace=False))
    found = Dynamics(leak, 10.0, 7.5, 3.0).response(Moves.of(fine, held), fine[rows])
    np.testing.assert_allclose(found, expected[rows], atol=1e-8)


def test_two_modes_respond_as_their_polynomials_and_their_frequency_response_say():
    model, time = Model(0.3, Dynamics(1 / 25, 4.0, 0.0, 2.0, 150.0, 0.2)), np.arange(400.0)  # lags 20, 5 and 150 s
    num, den, _ = model.polynomials().values()
    np.testing.assert_allclose(sorted(-1 / np.roots(den)), [5, 20, 150])
    _, expected, _ = lsim((num, den), np.ones(400), time)
    np.testing.assert_allclose(0.3 * model.dynamics.response(Moves.of(time, np.ones(400)), time), expected, atol=1e-8)
    s = 1j * np.geomspace(1e-3, 1, 5)
    np.testing.assert_allclose(0.3 * model.dynamics.at(s), np.polyval(num, s) / np.polyval(den, s))
    ends, lumped = np.array([1e-9j, 1e6j]), model.lumped()
    np.testing.assert_allclose(lumped.rate * lumped.dynamics.at(ends), 0.3 * model.dynamics.at(ends), rtol=1e-5)


def test_the_filter_gives_the_gaussian_likelihood():
    time, size, memory = np.array([0.0, 1, 2, 3, 7, 8, 9, 10, 12, 13]), 0.7, 4.0
    output = np.random.default_rng(0).normal(size=10)
    summed = np.tril(np.ones((10, 10))) * np.diff(time, prepend=0)
    covariance = np.eye(10) + summed @ (size**2 * np.exp(-np.abs(time[:, None] - time) / memory)) @ summed.T
    _, innovations, spread = Trial(Record(time, output, ()), np.array([size, memory])).regress([])
    assert innovations @ innovations == pytest.approx(output @ np.linalg.solve(covariance, output))
    assert 10 * spread == pytest.approx(np.linalg.slogdet(covariance)[1])
