import numpy as np
import pytest
from pydantic import ValidationError
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel

from twin.model.expr.surrogate import GRID_TOLERANCE, Surrogate, SurrogateSpec


def spec_of(width, **changes):
    points = np.random.default_rng(0).random((25, width))
    fields = {
        "inputs": list("abcdef"[:width]),
        "length_scales": [0.8, 2.0, 3.0, 1.0, 1.0, 1.0][:width],
        "mean": 1.0,
        "amplitude": 2.0,
        "noise": 0.01,
        "points": points.tolist(),
        "values": (np.sin(3 * points[:, 0]) + points.sum(axis=1)).tolist(),
    }
    return SurrogateSpec(**fields | changes)


def scikit_learn(spec, points, runs=slice(None)):
    kernel = spec.amplitude**2 * RBF(spec.length_scales) + WhiteKernel(spec.noise**2)
    process = GaussianProcessRegressor(kernel, alpha=0, optimizer=None)
    process.fit(np.array(spec.points)[runs], np.array(spec.values)[runs] - spec.mean)
    mean, sd = process.predict(points, return_std=True)
    return mean + spec.mean, sd


@pytest.mark.parametrize(("width", "count"), [(1, 100), (3, 100), (6, 3000)])
def test_the_exact_prediction_is_that_of_scikit_learn(width, count):
    spec, points = spec_of(width), np.random.default_rng(1).uniform(-1, 2, (count, width))
    found = Surrogate(spec).predict(*points.T)
    np.testing.assert_allclose(found, scikit_learn(spec, points), atol=1e-7)


@pytest.mark.parametrize("real", [np.float32, np.float64])
@pytest.mark.parametrize("width", [1, 2, 3])
def test_many_points_on_and_off_the_grid_keep_to_its_tolerance(width, real):
    spec, points = spec_of(width), np.random.default_rng(1).normal(0.5, 0.4, (5000, width))
    expected = np.array(scikit_learn(spec, points))
    errors = abs(Surrogate(spec).predict(*points.T, real=real) - expected)
    assert errors.max() > 1e-9, "the grid was not used"
    assert (errors <= np.maximum(GRID_TOLERANCE * np.ptp(spec.values), 0.1 * expected[1])).all()


def test_a_grid_in_double_precision_bears_finite_differences():
    surrogate, nudges = Surrogate(spec_of(2)), np.arange(300) * 1e-8
    slopes = np.diff(surrogate.predict(0.3 + nudges, 0.5)[0]) / 1e-8
    assert slopes == pytest.approx(np.diff(surrogate.predict([0.29, 0.31], 0.5)[0])[0] / 0.02, 0.05)


@pytest.mark.parametrize("size", [3, 300])
def test_arguments_broadcast_and_those_not_finite_give_nan(size):
    surrogate, row = Surrogate(spec_of(3)), np.linspace(0, 1, size)
    mean, sd = surrogate.predict(np.array([[0.5], [np.nan], [np.inf]]), row, 0.3)
    assert mean.shape == sd.shape == (3, size)
    assert np.isnan([mean[1:], sd[1:]]).all()
    assert mean[0, -1] == pytest.approx(surrogate.predict(0.5, 1, 0.3)[0], abs=2e-3)


def test_leaving_one_run_out_equals_refitting_without_it():
    spec = spec_of(2)
    errors, sds = Surrogate(spec).leave_one_out()
    mean, sd = scikit_learn(spec, [spec.points[0]], runs=slice(1, None))
    assert (errors[0], sds[0]) == pytest.approx((spec.values[0] - mean[0], sd[0]))


def test_a_repeated_run_without_noise_is_harmless():
    spec = spec_of(1, points=[[0], [0], [1]], values=[2, 2, 3], noise=0)
    assert Surrogate(spec).predict(0)[0] == pytest.approx(2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"length_scales": [1]}, "1 length_scales for 2 inputs"),
        ({"values": [1]}, "1 values for 25 points"),
        ({"points": [[1, 2], [3]]}, "row 2 of points has 1 numbers"),
    ],
)
def test_shapes_that_disagree_are_explained(changes, message):
    with pytest.raises(ValidationError, match=message):
        spec_of(2, **changes)
