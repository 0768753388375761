"""Reliability and dimensionality indices of a bifactor solution from any source, such as a published table.

This module reads and checks the user's matrices, for J items and K factors. The formulas are in `reliability_formulas`.
"""

import numpy as np
import pandas as pd

from ..core.arrays import Array, inner
from ..core.findings import listing
from ..core.types import Label, Matrix, Reverse
from ..data.answers.frames import axis_labels, default_names
from ..data.answers.matching import check_general_first, general_first
from ..data.arguments.groups import factor_names
from ..estimation.linear.zero_patterns import free_pattern
from ..estimation.rotation.solutions import salient_groups
from .omega import Scale

# Columns that tables of loadings often carry beside the factors.
NOT_FACTORS = ("communality", "uniqueness", "h2", "u2", "p2", "com")
# How far below zero an eigenvalue, or above one a communality, is put down to rounding.
EIGENVALUE_TOLERANCE = 1e-6
COMMUNALITY_TOLERANCE = 1e-9
# A correlation up to this size prints as 0.00, and is accepted between the general factor and a group factor.
NEGLIGIBLE_CORRELATION = 0.005
# An item's group loadings sum in size to less than this times the largest, if that is over ten times the others.
SINGLE_GROUP_RATIO = 1.1


def bifactor_indices(
    loadings: Matrix, factor_correlation: Matrix | None = None, *, by: str = "factor", reverse: Reverse = "auto"
) -> pd.DataFrame:
    """Omega, explained common variance and related indices of any standardized bifactor solution.

    An item belongs to the subscale of its largest group loading, if that is at least 0.2 in size or over ten times its
    others together. Its other loadings still count as common variance.

    Parameters
    ----------
    loadings : array-like or DataFrame of shape (n_items, n_factors)
        Standardized, with the general factor first or in a column named "general" or "g". A blank (NaN) is zero.
        Columns of communalities and the like ("communality", "h2", "u2") are left out.
    factor_correlation : array-like of shape (n_factors, n_factors), optional
        The identity by default. A DataFrame is matched to the factors by its labels.
    by : {"factor", "item"}, default="factor"
    reverse : "auto", False or list of item names, default="auto"
        The items scored in reverse. "auto" takes those that clearly run against the others, and names them in a
        warning. A loading near zero reverses nothing.

    Returns
    -------
    DataFrame
        By factor: ``omega`` and ``omega_hierarchical`` (of the total score in the first row, of each subscale in the
        others), ``ecv``, ``ecv_subscale``, ``ecv_general``, ``h``, ``determinacy``, ``puc`` and ``n_items``.
        By item: ``group``, ``communality``, ``ecv`` and ``reversed``.
        Either way ``attrs["reversed"]`` lists the items that were reversed in the total score.
    """
    given_order = axis_labels(loadings, 1)
    if isinstance(loadings, pd.DataFrame):
        is_factor = [label not in NOT_FACTORS for label in loadings.columns]
        loadings = general_first(loadings.loc[:, is_factor])
    values = _read_loadings(loadings)
    n_items, n_factors = values.shape
    items = [str(name) for name in axis_labels(loadings, 0) or default_names(n_items)]
    factors = [str(name) for name in axis_labels(loadings, 1) or factor_names(n_factors - 1)]
    check_general_first(values, factors, "loadings")

    if factor_correlation is None:
        phi = np.eye(n_factors)
    else:
        phi = _read_factor_correlation(factor_correlation, factors, given_order)
    _check_factor_correlation(phi, n_factors)
    _check_communalities(values, phi, items)

    item_groups = _assign_groups(values)
    members = free_pattern(item_groups, n_factors)
    return Scale(values, phi, members, item_groups, items, factors).table(by, reverse)


def _read_loadings(loadings: Matrix) -> Array:
    """Return the loadings (J, K) as floats, with zeros for blanks."""
    values = np.array(loadings, dtype=float)
    if values.ndim != 2 or len(values) < 2 or not values.size or np.isinf(values).any():
        raise ValueError(
            "loadings must be a matrix of finite numbers, items by factors, with the general factor first."
        )
    return np.nan_to_num(values)


def _read_factor_correlation(matrix: Matrix, factors: list[str], given_order: list[Label] | None) -> Array:
    """Return the factor correlations with their rows and columns in the order of `factors`.

    A matrix with no labels is taken to be in `given_order`, that of the loadings' columns as the user gave them.
    A matrix of the wrong shape is returned as it is, for `_check_factor_correlation` to refuse.
    """
    values = np.array(matrix, dtype=float)
    if values.shape != (len(factors), len(factors)):
        return values
    positions = []
    for axis in (0, 1):
        labels = axis_labels(matrix, axis)
        if labels is None or labels == list(range(len(factors))):
            labels = [label for label in given_order or factors if label not in NOT_FACTORS]
        names = [str(label) for label in labels]
        if sorted(names) != sorted(factors):
            raise ValueError(
                f"factor_correlation is labelled {listing(names)}, but the factors of loadings are {listing(factors)}. "
                "Give both the same labels, or pass plain values to match by position."
            )
        positions.append([names.index(name) for name in factors])
    return values[np.ix_(*positions)]


def _check_factor_correlation(phi: Array, n_factors: int) -> None:
    well_formed = phi.shape == (n_factors, n_factors) and np.allclose(phi, phi.T) and np.allclose(np.diag(phi), 1)
    if not well_formed or np.linalg.eigvalsh(phi)[0] < -EIGENVALUE_TOLERANCE:
        raise ValueError(
            f"factor_correlation must be a correlation matrix of shape ({n_factors}, {n_factors}), including the "
            "general factor: symmetric, positive semidefinite and with a unit diagonal."
        )
    if np.abs(phi[0, 1:]).max(initial=0) > NEGLIGIBLE_CORRELATION:
        raise ValueError(
            "factor_correlation has the general factor correlated with a group factor; the indices need it not to be."
        )


def _check_communalities(loadings: Array, phi: Array, items: list[str]) -> None:
    communalities = inner(loadings @ phi, loadings)
    above_one = communalities > 1 + COMMUNALITY_TOLERANCE
    if above_one.any():
        raise ValueError(
            f"The loadings of {listing(np.array(items)[above_one])} give a communality above 1. They must be "
            "standardized, and not a Heywood case."
        )


def _assign_groups(loadings: Array) -> Array:
    """Return the column (J,) of each item's largest group loading, or -1 for an item with no group.

    That loading must be salient, unless it is all but the item's only one, as in a confirmatory model.
    """
    sizes = np.abs(loadings[:, 1:])
    has_single_group = sizes.sum(axis=1) < SINGLE_GROUP_RATIO * sizes.max(axis=1, initial=0)
    return np.where(has_single_group, salient_groups(loadings, 0.0), salient_groups(loadings))
