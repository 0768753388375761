"""Check parameters that several estimators have, and gather them into the options that their methods take."""

from collections.abc import Collection

from sklearn.base import BaseEstimator

from ...core.checks import check_between, check_count, check_flag, check_option
from ...core.optimize import Schedule
from ...estimation.rotation.options import RotationOptions
from ...models.linear.learned import Search

# The fewest items that identify a group factor. Its correlations with the other groups can stand in for a third item.
MIN_CORRELATED_GROUP_SIZE = 2
MIN_UNCORRELATED_GROUP_SIZE = 3


def rotation_options(estimator: BaseEstimator, rotation_names: Collection[str], oblique: bool) -> RotationOptions:
    """Check and return the options of a rotation. `rotation_names` are the criteria that may be given by name."""
    check_count("n_init", estimator.n_init)
    check_flag("normalize", estimator.normalize)
    check_between("salience", estimator.salience, 0, 1)
    check_flag("oblique", oblique)
    if not callable(estimator.rotation):
        check_option("rotation, if not a criterion object,", estimator.rotation, rotation_names)
    return RotationOptions(estimator.rotation, oblique, estimator.normalize, estimator.salience)


def search_options(estimator: BaseEstimator, oblique: bool) -> Search:
    """Check and return the options of the search for an exact structure."""
    check_count("n_init", estimator.n_init, auto=True)
    check_flag("refine", estimator.refine)
    check_count("min_group_size", estimator.min_group_size, MIN_CORRELATED_GROUP_SIZE, auto=True)
    schedule = _penalty_schedule(estimator)
    check_flag("oblique", oblique)

    min_group_size = estimator.min_group_size
    if min_group_size == "auto":
        min_group_size = MIN_CORRELATED_GROUP_SIZE if oblique else MIN_UNCORRELATED_GROUP_SIZE
    return Search(oblique, estimator.n_init, estimator.refine, min_group_size, schedule)


def _penalty_schedule(estimator: BaseEstimator) -> Schedule:
    """Check and return the constants of the augmented Lagrangian method."""
    check_between("initial_penalty", estimator.initial_penalty)
    check_between("parameter_tol", estimator.parameter_tol)
    check_between("constraint_tol", estimator.constraint_tol)
    check_between("penalty_growth", estimator.penalty_growth, 1)
    check_between("required_decrease", estimator.required_decrease, 0, 1)
    check_count("max_rounds", estimator.max_rounds)
    return Schedule(
        estimator.initial_penalty,
        estimator.penalty_growth,
        estimator.required_decrease,
        estimator.parameter_tol,
        estimator.constraint_tol,
        estimator.max_rounds,
    )
