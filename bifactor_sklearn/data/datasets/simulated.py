"""Simulated bifactor data."""

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.utils import Bunch

from ...core.arrays import inner, square_root
from ...core.checks import check_between, check_cells, check_count, draw_seed
from ...core.types import Matrix, RandomState


def make_bifactor(
    n_samples: int = 1000,
    *,
    n_group_factors: int = 3,
    items_per_group: int = 5,
    n_categories: int | None = None,
    loadings: Matrix | None = None,
    group_correlation: float = 0.0,
    missing_rate: float = 0.0,
    random_state: RandomState = 0,
) -> Bunch:
    """Draw answers from a bifactor model with normal factors.

    Parameters
    ----------
    n_samples : int, default=1000
    n_group_factors, items_per_group : int, default=3 and 5
        Within each group, general loadings rise from about 0.45 to 0.7 as group loadings fall from about 0.65 to 0.35,
        so the two are far from proportional. With no groups there are `items_per_group` items.
    n_categories : int, optional
        Cut each item into this many ordered categories, coded from 0. Continuous by default.
    loadings : array-like of shape (n_items, n_factors), optional
        Standardized loadings to use instead, with the general factor first.
    group_correlation : float, default=0.0
        The correlation between every two group factors.
    missing_rate : float, default=0.0
        The share of answers removed at random.
    random_state : int, Generator, RandomState or None, default=0

    Returns
    -------
    Bunch
        ``data`` (a DataFrame) and the truth behind it: ``loadings``, ``factor_correlation``, ``uniquenesses``,
        ``thresholds`` (None if continuous), ``item_groups`` and ``factor_scores``.
    """
    check_count("n_samples", n_samples)
    if n_categories is not None:
        check_count("n_categories", n_categories, 2)
    if missing_rate != 0:
        check_between("missing_rate", missing_rate, 0, 1)
    rng = np.random.default_rng(draw_seed(random_state))
    if loadings is None:
        check_count("n_group_factors", n_group_factors, 0)
        check_count("items_per_group", items_per_group)
        check_cells(max(n_samples, n_group_factors), max(n_group_factors, 1) * items_per_group)
        group, place = np.divmod(np.arange(max(n_group_factors, 1) * items_per_group), items_per_group)
        jitter = rng.uniform(-0.04, 0.04, (2, len(place)))
        general = np.linspace(0.45, 0.7, items_per_group)[place] + jitter[0]
        own = np.linspace(0.65, 0.35, items_per_group)[place] + jitter[1]
        loadings = np.column_stack([general, own[:, None] * (group[:, None] == np.arange(n_group_factors))])
    loadings = np.array(loadings, dtype=float)
    if loadings.ndim != 2 or not loadings.size or not np.isfinite(loadings).all():
        raise ValueError("loadings must be a matrix of finite numbers, items by factors.")
    n_items, n_factors = loadings.shape
    check_cells(n_samples, n_items)
    check_between("group_correlation", group_correlation, -1 / max(n_factors - 2, 1), 1)
    phi = np.eye(n_factors)
    phi[1:, 1:] += group_correlation * (1 - phi[1:, 1:])
    uniquenesses = 1 - inner(loadings @ phi, loadings)
    if (uniquenesses <= 0).any():
        raise ValueError(
            f"Row {uniquenesses.argmin()} of loadings has a communality of 1 or more; they must be standardized."
        )

    scores = rng.standard_normal((n_samples, n_factors)) @ square_root(phi).T
    values = rng.standard_normal((n_samples, n_items))
    values *= np.sqrt(uniquenesses)
    values += scores @ loadings.T
    thresholds = None
    if n_categories is not None:
        thresholds = 1.2 * ndtri(np.arange(1, n_categories) / n_categories) + rng.uniform(-0.5, 0.5, (n_items, 1))
        values = sum((values > cut for cut in thresholds.T), np.zeros(values.shape, dtype=int))
    if missing_rate:
        values = np.where(rng.random(values.shape) < missing_rate, np.nan, values)
    sizes = np.abs(loadings) * (np.arange(n_factors) > 0)
    return Bunch(
        data=pd.DataFrame(values, columns=[f"item_{j + 1}" for j in range(n_items)], copy=False),
        loadings=loadings,
        factor_correlation=phi,
        uniquenesses=uniquenesses,
        thresholds=thresholds,
        item_groups=np.where(sizes.any(axis=1), sizes.argmax(axis=1), -1),
        factor_scores=scores,
    )
