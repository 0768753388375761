import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import rosen, rosen_der

from bifactor_sklearn.core.optimize import Schedule, augmented_lagrangian, group_optima, minimize, multistart
from bifactor_sklearn.core.optimize.inverse_hessian import LimitedMemoryBFGS
from bifactor_sklearn.core.workers import Workers


def rosenbrock(x, starts):
    return rosen(x.T), rosen_der(x.T).T


def test_every_start_reaches_the_bottom_of_rosenbrocks_valley():
    found = minimize(rosenbrock, np.random.default_rng(0).normal(size=(200, 2)) * 2, tol=1e-9, max_iter=500)
    assert found.converged.all()
    assert_allclose(found.x, 1, atol=1e-7)


def test_large_problems_with_their_own_data_per_start():
    rng = np.random.default_rng(0)
    centers, curvatures = rng.normal(size=(30, 300)), np.geomspace(1, 1000, 300)

    def bowl(x, starts):
        return 0.5 * ((x - centers[starts]) ** 2 @ curvatures), (x - centers[starts]) * curvatures

    options = {"tol": 1e-8, "max_iter": 2000, "max_step": 100}
    plain = minimize(bowl, np.zeros((30, 300)), **options)
    helped = minimize(bowl, np.zeros((30, 300)), precondition=lambda v, starts: v / curvatures, **options)
    assert_allclose(plain.x, centers, atol=1e-7)
    assert_allclose(helped.x, centers, atol=1e-7)
    assert helped.n_iter.max() <= 2 < plain.n_iter.min()


def test_compact_form_equals_the_textbook_recursion_after_forgetting():
    rng = np.random.default_rng(1)
    root = rng.normal(size=(6, 6))
    steps = rng.normal(size=(8, 6))
    changes = steps @ (root @ root.T + np.eye(6))
    curvature = LimitedMemoryBFGS(1, 6, 3, None)
    for s, y in zip(steps, changes, strict=True):
        curvature.update(s[None], y[None], np.array([1 / (s @ y)]), None)
    inverse = np.eye(6) * (steps[-1] @ changes[-1]) / (changes[-1] @ changes[-1])
    for s, y in zip(steps[-3:], changes[-3:], strict=True):
        shear = np.eye(6) - np.outer(s, y) / (s @ y)
        inverse = shear @ inverse @ shear.T + np.outer(s, s) / (s @ y)
    gradient = rng.normal(size=6)
    assert_allclose(curvature.multiply(gradient[None], None)[0], inverse @ gradient)


def test_steps_back_from_undefined_ground_and_reports_why_it_stopped():
    def barrier(x, starts):
        return (x - np.log(x))[:, 0], 1 - 1 / x

    found = minimize(barrier, np.array([[30.0], [1e-3], [-1.0]]), tol=1e-10, max_iter=200, max_step=100)
    assert_allclose(found.x[:2], 1)
    assert_array_equal(found.converged, [True, True, False])
    assert found.stalled[2]
    short = minimize(rosenbrock, np.array([[-1.2, 1.0]]), tol=1e-9, max_iter=3)
    assert not short.converged[0] and not short.stalled[0] and short.n_iter[0] == 3


class NearestPointOnCircle:
    def lagrangian(self, x, multipliers, penalty):
        c = self.constraints(x)
        value = ((x - [3, 4]) ** 2).sum(axis=1) + (multipliers * c)[:, 0] + penalty / 2 * c[:, 0] ** 2
        return value, 2 * (x - [3, 4]) + (multipliers + penalty[:, None] * c) * 2 * x

    def constraints(self, x):
        return (x**2).sum(axis=1, keepdims=True) - 1

    def infeasibility(self, x):
        return np.abs(self.constraints(x)[:, 0])

    def estimates(self, x):
        return x


def test_augmented_lagrangian_solves_a_problem_with_a_known_answer():
    schedule = Schedule(parameter_tol=1e-6, constraint_tol=1e-6)
    starts = np.random.default_rng(0).normal(size=(20, 2))
    found = augmented_lagrangian(NearestPointOnCircle(), starts, schedule, tol=1e-9, max_iter=200)
    assert found.converged.all()
    assert_allclose(found.x - [0.6, 0.8], 0, atol=1e-5)
    assert_allclose(found.value, 16, atol=1e-4)


def test_augmented_lagrangian_restarts_and_then_admits_failure():
    schedule = Schedule(constraint_tol=1e-9, max_rounds=2, max_restarts=3)
    found = augmented_lagrangian(NearestPointOnCircle(), np.ones((1, 2)), schedule, tol=1e-9, max_iter=200)
    assert found.n_iter[0] == 8 and not found.converged[0]


def test_multistart_counts_the_wells_whatever_the_number_of_jobs():
    def solve(starts):
        return minimize(lambda x, _: (((x**2 - 1) ** 2 + x / 4)[:, 0], 4 * x * (x**2 - 1) + 0.25), starts,
                        tol=1e-9, max_iter=100, max_step=0.1)  # fmt: skip

    starts = np.r_[np.linspace(-2, -0.5, 30), np.linspace(0.5, 2, 12)][:, None]
    found = multistart(solve, starts, 10, Workers(), "starts")
    optima = group_optima(found.value, lambda i, rest: np.abs(found.x[rest, 0] - found.x[i, 0]) < 1e-5, 1.0)
    assert [count for _, count in optima] == [30, 12]
    assert_array_equal(multistart(solve, starts, 10, Workers(2), "starts").x, found.x)
