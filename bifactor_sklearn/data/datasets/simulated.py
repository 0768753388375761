"""Simulate answers from a bifactor model.

Shapes: n respondents, J items, and K factors, of which the general factor is the first.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.utils import Bunch

from ...core.arrays import Array, inner, square_root
from ...core.checks import MAX_SIMULATED_NUMBERS, check_between, check_count, check_simulation_size, draw_seed
from ...core.types import Matrix, RandomState

# The default loadings of the first and the last item of a group. One kind rises as the other falls, so that the two
# are far from proportional.
GENERAL_LOADING_ENDS = (0.45, 0.7)
GROUP_LOADING_ENDS = (0.65, 0.35)
# Each default loading is moved at random by up to this much.
LOADING_JITTER = 0.04
# Thresholds are this multiple of those that would give categories of equal size.
THRESHOLD_SCALE = 1.2
# All thresholds of an item are moved together, at random, by up to this much.
THRESHOLD_SHIFT = 0.5
# About this many copies of the loadings and of the factors' correlations are held at once.
COPIES_OF_PARAMETERS = 4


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
        _check_size(n_samples, max(n_group_factors, 1) * items_per_group, 1 + n_group_factors)
        loadings = _draw_loadings(n_group_factors, items_per_group, rng)
    loadings = np.array(loadings, dtype=float)
    if loadings.ndim != 2 or not loadings.size or not np.isfinite(loadings).all():
        raise ValueError("loadings must be a matrix of finite numbers, items by factors.")
    n_items, n_factors = loadings.shape
    _check_size(n_samples, n_items, n_factors)
    factor_correlation = _factor_correlation(n_factors, group_correlation)
    uniquenesses = _uniquenesses(loadings, factor_correlation)

    factor_scores = rng.standard_normal((n_samples, n_factors)) @ square_root(factor_correlation).T
    values = rng.standard_normal((n_samples, n_items))
    values *= np.sqrt(uniquenesses)
    values += factor_scores @ loadings.T
    thresholds = None
    if n_categories is not None:
        thresholds = _draw_thresholds(n_items, n_categories, rng)
        values = _cut_into_categories(values, thresholds)
    if missing_rate:
        values = np.where(rng.random(values.shape) < missing_rate, np.nan, values)

    return Bunch(
        data=pd.DataFrame(values, columns=[f"item_{j + 1}" for j in range(n_items)], copy=False),
        loadings=loadings,
        factor_correlation=factor_correlation,
        uniquenesses=uniquenesses,
        thresholds=thresholds,
        item_groups=_strongest_groups(loadings),
        factor_scores=factor_scores,
    )


def _check_size(n_samples: int, n_items: int, n_factors: int) -> None:
    """Refuse a model or a sample that would exhaust the memory."""
    n_parameters = (int(n_items) + int(n_factors)) * int(n_factors)
    most_parameters = MAX_SIMULATED_NUMBERS // COPIES_OF_PARAMETERS
    if n_parameters > most_parameters:
        raise ValueError(
            f"{n_items:,} items on {n_factors:,} factors have {n_parameters:,} loadings and correlations, and the "
            f"limit is {most_parameters:,}. Lower n_group_factors or items_per_group, or pass smaller loadings."
        )
    check_simulation_size(n_samples, n_items, n_factors)


def _draw_loadings(n_group_factors: int, items_per_group: int, rng: np.random.Generator) -> Array:
    """Draw the default loadings (J, K), in which each group is a run of consecutive items."""
    n_items = max(n_group_factors, 1) * items_per_group
    group, place_in_group = np.divmod(np.arange(n_items), items_per_group)
    jitter = rng.uniform(-LOADING_JITTER, LOADING_JITTER, (2, n_items))
    general_loadings = np.linspace(*GENERAL_LOADING_ENDS, items_per_group)[place_in_group] + jitter[0]
    group_loadings = np.linspace(*GROUP_LOADING_ENDS, items_per_group)[place_in_group] + jitter[1]
    in_group = group[:, None] == np.arange(n_group_factors)
    return np.column_stack([general_loadings, np.where(in_group, group_loadings[:, None], 0.0)])


def _factor_correlation(n_factors: int, group_correlation: float) -> Array:
    """Return Phi (K, K), with one correlation among all group factors and none with the general factor."""
    n_groups = n_factors - 1
    lowest_possible = -1 / max(n_groups - 1, 1)  # below this, Phi is not positive definite
    check_between("group_correlation", group_correlation, lowest_possible, 1)
    correlation = np.eye(n_factors)
    off_diagonal = 1 - np.eye(n_groups)
    correlation[1:, 1:] += group_correlation * off_diagonal
    return correlation


def _uniquenesses(loadings: Array, factor_correlation: Array) -> Array:
    """Return one minus the communalities (J,), which are the diagonal of Lambda Phi Lambda'."""
    uniquenesses = 1 - inner(loadings @ factor_correlation, loadings)
    if (uniquenesses <= 0).any():
        raise ValueError(
            f"Row {uniquenesses.argmin()} of loadings has a communality of 1 or more; they must be standardized."
        )
    return uniquenesses


def _draw_thresholds(n_items: int, n_categories: int, rng: np.random.Generator) -> Array:
    """Draw thresholds (J, n_categories - 1) that have the same spacing for every item."""
    normal_quantiles = ndtri(np.arange(1, n_categories) / n_categories)
    item_shifts = rng.uniform(-THRESHOLD_SHIFT, THRESHOLD_SHIFT, (n_items, 1))
    return THRESHOLD_SCALE * normal_quantiles + item_shifts


def _cut_into_categories(latent_responses: Array, thresholds: Array) -> Array:
    """Return the categories (n, J) from 0: the number of its item's thresholds that each response exceeds."""
    categories = np.zeros(latent_responses.shape, dtype=int)
    for threshold in thresholds.T:
        categories += latent_responses > threshold
    return categories


def _strongest_groups(loadings: Array) -> Array:
    """Return the column (J,) of each item's largest group loading, or -1 for an item that has none."""
    magnitudes = np.abs(loadings)
    magnitudes[:, 0] = 0.0
    return np.where(magnitudes.any(axis=1), magnitudes.argmax(axis=1), -1)
