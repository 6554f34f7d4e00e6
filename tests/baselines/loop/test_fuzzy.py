import numpy as np
import pytest
import simpful

import baselines
import fbc_envs
from baselines.loop.fuzzy import surface


@pytest.mark.parametrize(
    ("error", "integral", "output"),
    [(10, 0, 6.368), (50, 0, 49.708), (0, 10, 0), (0, 60, 55.556), (-30, 75, 49.634), (100, 100, 194.119)],
)
def test_points_of_the_surface(error, integral, output):
    assert surface(error, integral, False) == pytest.approx(output, abs=6e-4)
    assert surface(-error, -integral, False) == pytest.approx(-output, abs=6e-4)


def test_the_surface_agrees_with_simpful():
    system, terms = simpful.FuzzySystem(operators=["AND_PRODUCT"], show_banner=False, verbose=False), "NZP"
    errors = [simpful.GaussianFuzzySet(mean, 42.46, term) for mean, term in zip((-100, 0, 100), terms, strict=True)]
    corners = [(-200, -100, -20), (-100, 0, 100), (20, 100, 200)]
    integrals = [simpful.TriangleFuzzySet(*points, term) for points, term in zip(corners, terms, strict=True)]
    system.add_linguistic_variable("error", simpful.LinguisticVariable(errors, universe_of_discourse=[-100, 100]))
    system.add_linguistic_variable("sum", simpful.LinguisticVariable(integrals, universe_of_discourse=[-100, 100]))
    for level in range(5):
        system.set_crisp_output_value(f"level{level}", 100 * level - 200)
    system.add_rules(
        [
            f"IF (error IS {terms[i]}) AND (sum IS {terms[j]}) THEN (fuel IS level{i + j})"
            for i in range(3)
            for j in range(3)
        ]
    )
    for error, integral in np.random.default_rng(0).uniform(-100, 100, (100, 2)):
        system.set_variable("error", error)
        system.set_variable("sum", integral)
        assert surface(error, integral, False) == pytest.approx(system.Sugeno_inference(["fuel"])["fuel"], abs=1e-9)


def test_far_inputs_are_clipped():
    assert surface(1e6, 1e6, False) == pytest.approx(194.119, abs=6e-4)


def test_the_linear_surface_acts_as_a_pi():
    for error, integral in np.random.default_rng(0).uniform(-100, 100, (100, 2)):
        assert surface(error, integral, True) == pytest.approx(error + integral)
    task = fbc_envs.make_task("BoilerServo", scenario="paper")
    fuzzy = baselines.make("fuzzy-pi-linear", task, kp=0.04, ti=200, output_scale=0.1)
    fuels = [
        fbc_envs.evaluate(policy, task, episodes=1, record=1).trajectories["fuel"] - 15
        for policy in (fuzzy, baselines.make("pi", task, kp=0.04, ti=200))
    ]
    assert fuels[0] == pytest.approx(fuels[1], abs=1e-6)
