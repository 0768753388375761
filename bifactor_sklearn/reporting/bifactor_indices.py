"""Reliability and dimensionality indices of a bifactor solution from anywhere."""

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


def _read_phi(matrix: Matrix, factors: list[str], given_order: list[Label] | None) -> Array:
    """In the order of `factors`. One with no labels is in the order in which the loadings' columns were given."""
    values = np.array(matrix, dtype=float)
    if values.shape != (len(factors), len(factors)):
        return values
    places = []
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
        places.append([names.index(name) for name in factors])
    return values[np.ix_(*places)]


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
        loadings = general_first(loadings.loc[:, [label not in NOT_FACTORS for label in loadings.columns]])
    values = np.array(loadings, dtype=float)
    if values.ndim != 2 or len(values) < 2 or not values.size or np.isinf(values).any():
        raise ValueError(
            "loadings must be a matrix of finite numbers, items by factors, with the general factor first."
        )
    values = np.nan_to_num(values)
    n_items, n_factors = values.shape
    items = [str(name) for name in axis_labels(loadings, 0) or default_names(n_items)]
    factors = [str(name) for name in axis_labels(loadings, 1) or factor_names(n_factors - 1)]
    check_general_first(values, factors, "loadings")
    phi = np.eye(n_factors) if factor_correlation is None else _read_phi(factor_correlation, factors, given_order)
    proper = phi.shape == (n_factors, n_factors) and np.allclose(phi, phi.T) and np.allclose(np.diag(phi), 1)
    if not proper or np.linalg.eigvalsh(phi)[0] < -1e-6:
        raise ValueError(
            f"factor_correlation must be a correlation matrix of shape ({n_factors}, {n_factors}), including the "
            "general factor: symmetric, positive semidefinite and with a unit diagonal."
        )
    if np.abs(phi[0, 1:]).max(initial=0) > 0.005:
        raise ValueError(
            "factor_correlation has the general factor correlated with a group factor; the indices need it not to be."
        )
    excessive = inner(values @ phi, values) > 1 + 1e-9
    if excessive.any():
        raise ValueError(
            f"The loadings of {listing(np.array(items)[excessive])} give a communality above 1. They must be "
            "standardized, and not a Heywood case."
        )
    sizes = np.abs(values[:, 1:])
    single = sizes.sum(axis=1) < 1.1 * sizes.max(axis=1, initial=0)
    groups = np.where(single, salient_groups(values, 0.0), salient_groups(values))
    members = free_pattern(groups, n_factors)
    return Scale(values, phi, members, groups, items, factors).table(by, reverse)
