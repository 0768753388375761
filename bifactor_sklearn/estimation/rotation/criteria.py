"""Rotation criteria: functions of the loadings that a rotation minimizes.

A criterion takes a stack of loading matrices (..., n_items, n_factors), and gives its values (...) and its gradients
in the loadings. It is called at every step from every start, so several of them reuse their arrays in place.
"""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import TypeAlias

import numpy as np
from sklearn.base import BaseEstimator

from ...core.arrays import Array
from ...core.checks import check_between, check_option
from ...core.types import Matrix
from ...data.answers.matching import by_item, general_first

# A `Criterion`, or any function that does what its ``__call__`` does.
CriterionLike: TypeAlias = Callable[[Array], tuple[Array, Array]]
# A criterion or its name.
RotationLike: TypeAlias = str | CriterionLike

# Geomin's product over an item's loadings cannot underflow with at most this many factors and an epsilon above this.
SAFE_PRODUCT_FACTORS = 16
SAFE_PRODUCT_EPSILON = 1e-15
# The entropy criterion adds this to each squared loading, so that a loading of zero has a finite logarithm.
NEARLY_ZERO = 1e-150


class Criterion(BaseEstimator):
    """Base class of rotation criteria.

    A subclass stores its arguments unchanged in ``__init__``, as an estimator does, and defines ``__call__``.
    """

    def __call__(self, loadings: Array) -> tuple[Array, Array]:
        """Value and gradient for a stack of loading matrices.

        Parameters
        ----------
        loadings : ndarray of shape (..., n_items, n_factors)

        Returns
        -------
        value : ndarray of shape (...)
        gradient : ndarray of shape (..., n_items, n_factors)
        """
        raise NotImplementedError(f"{type(self).__name__} must define __call__(loadings) -> (value, gradient).")


def _sum_of_products(left: Array, right: Array) -> Array:
    """Sum the elementwise products of two stacks of matrices over items and factors."""
    return np.einsum("...jk,...jk->...", left, right)


class Quartimin(Criterion):
    """Sum of ``loading[j, r]**2 * loading[j, s]**2`` over items and ordered pairs of different factors.

    This is the scale of the appendix of Jennrich and Bentler (2011), four times that of GPArotation's quartimin.
    """

    def __call__(self, loadings: Array) -> tuple[Array, Array]:
        squares = loadings * loadings
        other_squares = np.subtract(squares.sum(axis=-1, keepdims=True), squares, out=squares)
        # The gradient is 4 times each loading times the sum of its item's other squared loadings.
        gradient = np.multiply(other_squares, loadings, out=other_squares)
        value = _sum_of_products(gradient, loadings)
        gradient *= 4
        return value, gradient


class Geomin(Criterion):
    """Sum over items of the geometric mean of ``loading**2 + epsilon`` (Jennrich and Bentler 2012, section 6).

    Parameters
    ----------
    epsilon : float, default=0.01
        Smaller values bear cross-loadings better and bring more local minima.
    """

    def __init__(self, epsilon: float = 0.01) -> None:
        self.epsilon = epsilon

    def __call__(self, loadings: Array) -> tuple[Array, Array]:
        check_between("epsilon", self.epsilon)
        n_factors = loadings.shape[-1]
        terms = loadings * loadings
        terms += self.epsilon

        # One logarithm for each item is enough while the product cannot underflow.
        product_is_safe = n_factors <= SAFE_PRODUCT_FACTORS and self.epsilon > SAFE_PRODUCT_EPSILON
        log_means = np.log(terms.prod(axis=-1)) if product_is_safe else np.log(terms).sum(axis=-1)
        log_means /= n_factors
        geometric_means = np.exp(log_means, out=log_means)

        gradient = np.divide(loadings, terms, out=terms)
        gradient *= (2 / n_factors * geometric_means)[..., None]
        return geometric_means.sum(axis=-1), gradient


class CrawfordFerguson(Criterion):
    """``(1 - kappa)`` times the complexity of rows plus ``kappa`` times that of columns (Mansolf and Reise, eq. 2).

    Parameters
    ----------
    kappa : float or str, default=0.0
        From 0 to 1, or a named member for J items and k factors: ``"quartimax"`` (0), ``"varimax"`` (1 / J),
        ``"equamax"`` (k / 2J), ``"parsimax"`` ((k - 1) / (J + k - 2)) or ``"factor_parsimony"`` (1).
    """

    def __init__(self, kappa: float | str = 0.0) -> None:
        self.kappa = kappa

    def __call__(self, loadings: Array) -> tuple[Array, Array]:
        n_items, n_factors = loadings.shape[-2:]
        kappa = self._numeric_kappa(n_items, n_factors)
        squares = loadings * loadings
        # For each loading: the other squares in its row times (1 - kappa), plus the others in its column times kappa.
        other_squares = (1 - kappa) * squares.sum(axis=-1, keepdims=True) - squares
        other_squares += kappa * squares.sum(axis=-2, keepdims=True)
        value = _sum_of_products(squares, other_squares)
        gradient = 4 * loadings * other_squares
        return value, gradient

    def _numeric_kappa(self, n_items: int, n_factors: int) -> float:
        if isinstance(self.kappa, Real) and 0 <= float(self.kappa) <= 1:
            return float(self.kappa)
        members = {
            "quartimax": 0.0,
            "varimax": 1 / n_items,
            "equamax": n_factors / (2 * n_items),
            "parsimax": (n_factors - 1) / max(n_items + n_factors - 2, 1),
            "factor_parsimony": 1.0,
        }
        check_option("kappa, if not a number from 0 to 1,", self.kappa, members)
        return members[str(self.kappa)]


class Entropy(Criterion):
    """Half the entropy of each item's shares of squared loadings, weighted by their sum.

    Under orthogonal rotation this is the minimum entropy criterion, ``-sum(loading**2 * log(loading**2)) / 2``, plus
    a constant. Unlike it, it is zero exactly at perfect cluster structure, so it also serves oblique rotation and
    ``Bifactor`` (Jennrich and Bentler 2011, Definition 1).
    """

    def __call__(self, loadings: Array) -> tuple[Array, Array]:
        squares = loadings * loadings + NEARLY_ZERO
        gradient = -loadings * np.log(squares / squares.sum(axis=-1, keepdims=True))
        value = _sum_of_products(loadings, gradient) / 2
        return value, gradient


class Target(Criterion):
    """Sum of squared differences from a target matrix, over the entries that it specifies.

    Parameters
    ----------
    matrix : array-like of shape (n_items, n_factors)
        NaN leaves an entry free. Factors keep the order of its columns. The rows of a DataFrame are matched to the
        items by their labels.
    """

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix

    def __call__(self, loadings: Array) -> tuple[Array, Array]:
        target = np.asarray(self.matrix, dtype=float)
        if target.shape != loadings.shape[-2:] or np.isinf(target).any():
            raise ValueError(
                f"The target must be a matrix of finite numbers or NaN with shape {loadings.shape[-2:]}, one row for "
                f"each item and one column for each factor that it applies to; got shape {target.shape}."
            )
        specified = ~np.isnan(target)
        # The differences keep the loadings' order in memory, which the rotation chose for speed.
        differences = np.subtract(loadings, np.where(specified, target, 0.0), out=np.empty_like(loadings))
        differences *= specified
        return _sum_of_products(differences, differences), 2 * differences


class Bifactor(Criterion):
    """Any criterion, applied to all columns but the first (Jennrich and Bentler 2011, Theorem 1).

    Parameters
    ----------
    criterion : Criterion
    """

    def __init__(self, criterion: CriterionLike) -> None:
        self.criterion = criterion

    def _for_groups(self) -> CriterionLike:
        """Return the criterion that applies to the columns of the group factors."""
        return self.criterion

    def __call__(self, loadings: Array) -> tuple[Array, Array]:
        gradient = np.zeros_like(loadings)
        group_criterion = self._for_groups()
        value, group_gradient = group_criterion(loadings[..., 1:])
        gradient[..., 1:] = group_gradient
        return value, gradient


class BiQuartimin(Bifactor):
    """``Bifactor(Quartimin())``: zero exactly when no item loads on two group factors."""

    def __init__(self) -> None:
        pass

    def _for_groups(self) -> CriterionLike:
        return Quartimin()


class BiGeomin(Bifactor):
    """``Bifactor(Geomin(epsilon))`` (Jennrich and Bentler 2012, section 6).

    Parameters
    ----------
    epsilon : float, default=0.01
    """

    def __init__(self, epsilon: float = 0.01) -> None:
        self.epsilon = epsilon

    def _for_groups(self) -> CriterionLike:
        return Geomin(self.epsilon)


def match_to_items(criterion: CriterionLike, names: Sequence[str]) -> CriterionLike:
    """Return the criterion with the rows of its labelled target, if it has one, in the order of these items."""
    if type(criterion) is Bifactor:
        return Bifactor(match_to_items(criterion.criterion, names))
    if type(criterion) is Target:
        target = by_item(criterion.matrix, names, "The target")
        return Target(general_first(target))
    return criterion
