import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from plain import REFERENCE, SURVEY, Quartimax, gap, numeric_gradient
from sklearn.model_selection import GridSearchCV

import bifactor_sklearn as bf
from bifactor_sklearn import rotation as rot
from bifactor_sklearn.estimation.rotation.geometry import random_rotations
from bifactor_sklearn.estimation.rotation.rotator import Rotator

POINT = np.random.default_rng(0).uniform(-0.8, 0.8, (7, 4))
ARGUMENTS = {
    rot.Target: [np.where(POINT > 0, np.nan, 0.1)],
    rot.Bifactor: [rot.Entropy()],
    rot.CrawfordFerguson: [0.3],
}


def subclasses(cls):
    return [found for sub in cls.__subclasses__() for found in (sub, *subclasses(sub))]


# A criterion is enrolled here by existing in the package.
CRITERIA = [cls(*ARGUMENTS.get(cls, [])) for cls in subclasses(rot.Criterion) if cls.__module__.startswith("bifactor_")]
each_criterion = pytest.mark.parametrize("criterion", CRITERIA, ids=lambda criterion: type(criterion).__name__)


@each_criterion
def test_gradient_matches_finite_differences(criterion):
    assert_allclose(criterion(POINT)[1], numeric_gradient(lambda x: criterion(x)[0], POINT), atol=1e-7)


@each_criterion
def test_a_stack_gives_what_its_matrices_give(criterion):
    stack = np.array([POINT, POINT[::-1] / 2])
    values, gradients = criterion(stack)
    assert_allclose(values[1], criterion(stack[1])[0])
    assert_allclose(gradients[1], criterion(stack[1])[1])


@each_criterion
@pytest.mark.parametrize("oblique", [False, True])
def test_gradient_in_the_moving_frame(criterion, oblique):
    rotator, rng = Rotator(POINT, criterion, oblique), np.random.default_rng(1)
    turn = random_rotations(rng, 1, 4)
    size = rotator.objective(turn, None)[1].size
    turn = rotator.geometry.move(turn, rng.normal(0, 0.2, (1, size)))
    numeric = numeric_gradient(
        lambda s: rotator.objective(rotator.geometry.move(turn, s), None)[0][0], np.zeros((1, size))
    )
    assert_allclose(rotator.objective(turn, None)[1], numeric, atol=1e-6)


@each_criterion
@given(seed=st.integers(0, 1000), oblique=st.booleans())
def test_rotation_keeps_the_common_part_and_forgets_the_starting_basis(criterion, seed, oblique):
    turned = POINT @ random_rotations(np.random.default_rng(seed), 1, 4)[0]
    result = rot.rotate(turned, criterion, oblique, 60, max_iter=300)
    assert_allclose(result.loadings @ result.factor_correlation @ result.loadings.T, POINT @ POINT.T, atol=1e-9)
    assert_allclose(criterion(result.loadings)[0], result.value, atol=1e-9)
    assert_allclose(result.value, rot.rotate(POINT, criterion, oblique, 60, max_iter=300).value, atol=1e-6)


def test_values_follow_their_definitions():
    squares = POINT**2
    pairs = [(r, s) for r in range(4) for s in range(4) if r != s]
    rows = sum(squares[:, r] @ squares[:, s] for r, s in pairs)
    columns = sum(squares[j] @ squares[k] for j in range(7) for k in range(7) if j != k)
    assert_allclose(rot.Quartimin()(POINT)[0], rows)
    assert_allclose(rot.CrawfordFerguson(0.3)(POINT)[0], 0.7 * rows + 0.3 * columns)
    assert_allclose(rot.CrawfordFerguson("factor_parsimony")(POINT)[0], columns)
    assert_allclose(rot.BiGeomin(0.02)(POINT)[0], np.sum(np.prod(squares[:, 1:] + 0.02, axis=1) ** (1 / 3)))
    assert_allclose(rot.Geomin(1e-4)(np.zeros((2, 100)))[0], 2e-4)


@pytest.mark.parametrize(
    ("name", "criterion", "oblique", "normalize"),
    [
        ("varimax", rot.CrawfordFerguson("varimax"), False, False),
        ("kaiser_varimax", rot.CrawfordFerguson("varimax"), False, True),
        ("equamax", rot.CrawfordFerguson("equamax"), False, False),
        ("parsimax", rot.CrawfordFerguson("parsimax"), True, False),
        ("quartimin", rot.Quartimin(), True, False),
        ("geomin", rot.Geomin(), True, False),
        ("entropy", rot.Entropy(), False, False),
    ],
)
def test_matches_r(name, criterion, oblique, normalize):
    result = rot.rotate(REFERENCE["more"]["unrotated"], criterion, oblique, 50, normalize=normalize)
    assert min(gap(s.loadings, REFERENCE["more"]["rotations"][name], 0) for s in result.solutions) < 2e-5


def test_kaiser_normalization_leaves_a_zero_row_alone():
    with_zero = rot.rotate(np.vstack([POINT, np.zeros(4)]), rot.BiQuartimin(), n_init=50, normalize=True)
    assert_allclose(
        with_zero.loadings[:-1], rot.rotate(POINT, rot.BiQuartimin(), n_init=50, normalize=True).loadings, atol=1e-5
    )
    assert not with_zero.loadings[-1].any()


def test_full_target_is_procrustes_and_keeps_its_order_and_signs():
    target = -POINT[:, ::-1] + 0.1
    left, _, right = np.linalg.svd(POINT.T @ target)
    assert_allclose(rot.rotate(POINT, rot.Target(target), n_init=20).loadings, POINT @ left @ right, atol=1e-5)


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_units_do_not_matter(scale):
    plain, scaled = (rot.rotate(POINT * s, rot.BiQuartimin(), n_init=100) for s in (1, scale))
    assert_allclose(scaled.loadings / scale, plain.loadings, atol=1e-5)
    assert len(scaled.solutions) == len(plain.solutions)


def test_a_users_own_criterion():
    own, ours = (rot.rotate(POINT, criterion, n_init=50).loadings for criterion in (Quartimax(), rot.Quartimin()))
    assert_allclose(own, ours, atol=1e-5)


@pytest.mark.parametrize(
    ("criterion", "message"),
    [
        (Quartimax(factor=1), "gradient"),
        (lambda x: ((x**4).sum(), 4 * x**3), "Sum over axis"),
        (rot.Geomin, "object such as"),
        (rot.Geomin(0), "epsilon"),
        (rot.CrawfordFerguson("promax"), "varimax"),
        (rot.Target(np.zeros((3, 3))), "shape"),
    ],
)
def test_unsound_criteria_are_refused(criterion, message):
    with pytest.raises(ValueError, match=message):
        rot.rotate(POINT, criterion)


def test_unconverged_starts_are_not_offered():
    with pytest.warns(bf.NotConvergedWarning, match="Only 0 of 20"):
        result = rot.rotate(POINT, rot.BiGeomin(), n_init=20, max_iter=2)
    assert not result.converged and len(result.solutions) == 1


def test_epsilon_can_be_searched():
    model = bf.ExploratoryBifactor(3, rotation=rot.BiGeomin(), n_init=20)
    search = GridSearchCV(model, {"rotation__epsilon": [0.01, 0.001]}, cv=2).fit(SURVEY.data)
    assert np.ptp(search.cv_results_["mean_test_score"]) < 1e-9
