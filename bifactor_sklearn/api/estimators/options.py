"""Parameters that several estimators have, checked and gathered into the options that their methods take."""

from collections.abc import Collection

from sklearn.base import BaseEstimator

from ...core.checks import check_between, check_count, check_flag, check_option
from ...core.optimize import Schedule
from ...estimation.rotation.options import RotationOptions
from ...models.linear.learned import Search


def rotation_options(estimator: BaseEstimator, names: Collection[str], oblique: bool) -> RotationOptions:
    """`names` are the rotations that may be given by name."""
    check_count("n_init", estimator.n_init)
    check_flag("normalize", estimator.normalize)
    check_between("salience", estimator.salience, 0, 1)
    check_flag("oblique", oblique)
    if not callable(estimator.rotation):
        check_option("rotation, if not a criterion object,", estimator.rotation, names)
    return RotationOptions(estimator.rotation, oblique, estimator.normalize, estimator.salience)


def search_options(estimator: BaseEstimator, oblique: bool) -> Search:
    check_count("n_init", estimator.n_init, auto=True)
    check_flag("refine", estimator.refine)
    check_count("min_group_size", estimator.min_group_size, 2, auto=True)
    for name in ("initial_penalty", "parameter_tol", "constraint_tol"):
        check_between(name, getattr(estimator, name))
    check_between("penalty_growth", estimator.penalty_growth, 1)
    check_between("required_decrease", estimator.required_decrease, 0, 1)
    check_count("max_rounds", estimator.max_rounds)
    check_flag("oblique", oblique)
    schedule = Schedule(
        estimator.initial_penalty,
        estimator.penalty_growth,
        estimator.required_decrease,
        estimator.parameter_tol,
        estimator.constraint_tol,
        estimator.max_rounds,
    )
    min_size = (2 if oblique else 3) if estimator.min_group_size == "auto" else estimator.min_group_size
    return Search(oblique, estimator.n_init, estimator.refine, min_size, schedule)
