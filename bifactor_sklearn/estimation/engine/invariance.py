"""The builder of a level of measurement invariance: one population's table, extended to several.

A level is built in two steps. `equalities` says what it holds equal, which is the hypothesis. Then just enough cells
are fixed to give every latent variable a unit and an origin, which identifies the model and restricts nothing:

================  ===========================  ==============================================================
Level             Held equal besides           What that frees outside the reference population
================  ===========================  ==============================================================
configural        nothing                      nothing: factors have mean 0 and variance 1 everywhere
thresholds        thresholds (ordinal items)   the intercepts and scales of the responses beneath the answers
metric            loadings, of both orders     the factors' variances
scalar            intercepts                   the factors' means
strict            residual variances           nothing
================  ===========================  ==============================================================

An item that is `exempt` is held equal at no level.

Ordinal items take their levels in the order of Wu and Estabrook (2016). The parameterization is neither delta nor
theta, though it gives the same fit: each item's largest loading is fixed, and its residual variance is free. An exempt
item's intercept stays at zero, and its free thresholds take up any difference. The graded model has its own, simpler
rules, in `graded.several_populations.GradedCells.constraints`.
"""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from .builders import rests_on_two_factors
from .cells import Cells, Matrices
from .constraints import Constraints
from .table import ParameterTable

LEVELS = ("configural", "thresholds", "metric", "scalar", "strict")
# The paths from a second-order factor are constants here, and one near zero would cut its factor off for good.
SMALLEST_PATH = 0.05


def reaches(level: str, other: str) -> bool:
    """Whether `level` holds equal all that the `other` level does."""
    return LEVELS.index(level) >= LEVELS.index(other)


def population_cells(cells: Cells, thresholds: Array) -> Cells:
    """The `cells` of one population's model, with those in which populations can differ besides.

    `thresholds` (J, T) marks those that each item has. It has no columns if the items are continuous.
    """
    return replace(
        cells, factor_variances=True, residual_variances=True, intercepts=True, factor_means=True, thresholds=thresholds
    )


def population_values(cells: Cells, solution: ParameterTable, mean: Array, scale: Array, thresholds: Array) -> Array:
    """Starting values (n,) for the `cells` of one population, from the table of a standardized `solution`.

    The population's items have this `mean` and `scale` (J,), and these `thresholds` (J, T).
    """
    standardized = solution.moments().matrices
    paths = standardized.paths
    paths = cells.paths * np.where(paths < 0, -1, 1) * np.maximum(np.abs(paths), SMALLEST_PATH)
    factor_covariance = standardized.factor_covariance.copy()
    np.fill_diagonal(factor_covariance, 1 - np.sum(paths**2, axis=1))
    matrices = Matrices(
        loadings=standardized.loadings * scale[:, None],
        factor_covariance=factor_covariance,
        paths=paths,
        residual_covariance=standardized.residual_covariance * np.outer(scale, scale),
        intercepts=mean,
        factor_means=np.zeros(cells.n_factors),
        thresholds=thresholds,
    )
    return cells.read(matrices)


def invariance_table(cells: Cells, values: Array, level: str, exempt: Array, reference: int) -> ParameterTable:
    """The table of one `level`, from `population_cells` and starting `values` (P, n).

    `exempt` (J,) marks the items that may differ all the same, and `reference` is the number of the population whose
    factors have mean 0 and variance 1.
    """
    is_reference = (np.arange(len(values)) == reference)[:, None]
    constraints = equalities(cells, len(values), level, exempt)
    constraints = constraints.fix_for_scale(_factor_units(cells, level, is_reference))
    constraints = constraints.fix_for_scale(_factor_origins(cells, level, is_reference))
    if cells.thresholds.any():
        constraints = constraints.fix_for_scale(_response_origins(cells, level, exempt, is_reference))
        constraints = constraints.fix_for_scale(_response_units(cells, values, level, exempt, is_reference))
        constraints = constraints.fix_for_scale(_units_of_binary_factors(cells, level, exempt))
    return ParameterTable(cells, values, constraints)


def equalities(cells: Cells, n_populations: int, level: str, exempt: Array) -> Constraints:
    """What a `level` holds equal in all populations, for the items that are not `exempt` (J,)."""
    at = cells.at
    first_levels = (
        (at.thresholds, "thresholds"),
        (at.loadings, "metric"),
        (at.intercepts, "scalar"),
        (at.residual_variances, "strict"),
    )
    constraints = Constraints.none(n_populations, cells.size)
    for block, first_level in first_levels:
        if reaches(level, first_level):
            constraints = constraints.equal_across_populations(cells.mark(block, ~exempt[block.rows]))
    if reaches(level, "metric"):
        constraints = constraints.equal_across_populations(cells.mark(at.paths))
    return constraints


def has_confounded_means(cells: Cells) -> bool:
    """Whether a second-order factor has no items, so that its mean cannot be told from those of the factors beneath."""
    return bool(cells.paths.any() and not cells.loadings[:, 0].any())


def _factor_units(cells: Cells, level: str, is_reference: Array) -> Array:
    """A factor gets its unit from a fixed variance, or beneath a second-order factor from a fixed path.

    Once the loadings are equal they carry the reference's unit to the other populations, whose variances are then free.
    The paths are then held equal as well, so fixing them all fixes one value for each.
    """
    has_fixed_variance = cells.paths.sum(axis=1) == 0
    if rests_on_two_factors(cells):
        has_fixed_variance[1] = True
    variances = cells.mark(cells.at.factor_variances, has_fixed_variance)
    if reaches(level, "metric"):
        variances = variances & is_reference
    return variances | cells.mark(cells.at.paths)


def _factor_origins(cells: Cells, level: str, is_reference: Array) -> Array:
    """A factor gets its origin from a mean of zero.

    Once the intercepts are equal they carry the reference's origin to the other populations, whose means are then free.
    This is what identifies scalar invariance.
    """
    means = cells.mark(cells.at.factor_means)
    if not reaches(level, "scalar"):
        return means
    fixed = means & is_reference
    if has_confounded_means(cells):
        fixed[:, cells.at.factor_means.span.start] = True
    return fixed


def _response_origins(cells: Cells, level: str, exempt: Array, is_reference: Array) -> Array:
    """The response beneath an ordinal item gets its origin from an intercept of zero.

    Equal thresholds carry the reference's origin to the other populations, which frees their intercepts. The scalar
    level holds those equal to the reference's, and so at zero again.
    """
    intercepts = cells.mark(cells.at.intercepts)
    if level not in ("thresholds", "metric"):
        return intercepts
    return (intercepts & is_reference) | cells.mark(cells.at.intercepts, exempt)


def _response_units(cells: Cells, values: Array, level: str, exempt: Array, is_reference: Array) -> Array:
    """The response beneath an ordinal item gets its unit from a marker: its largest loading, which is fixed.

    The usual fixed residual variance would give the same model, but does not stay regular in a Heywood case. It serves
    only for an exempt item from the metric level on, whose loadings all have to be free.
    """
    at = cells.at
    if reaches(level, "metric"):
        markers = _markers(cells, values[is_reference[:, 0]])
        is_held = cells.mark(at.loadings, ~exempt[at.loadings.rows])
        return (markers & is_held) | cells.mark(at.residual_variances, exempt)
    markers = _markers(cells, values)
    if level == "thresholds":
        # Two equal thresholds carry the reference's unit to the other populations.
        has_unit = cells.mark(at.loadings, _has_equal_thresholds(cells, exempt)[at.loadings.rows])
        markers &= is_reference | ~has_unit
    return markers


def _markers(cells: Cells, values: Array) -> Array:
    """For each row of `values`, a mask (n,) of the largest loading of every item."""
    loadings = cells.at.loadings
    markers = np.zeros(values.shape, dtype=bool)
    for row, row_values in enumerate(values):
        sizes = np.full(cells.loadings.shape, -1.0)
        sizes[loadings.rows, loadings.columns] = np.abs(row_values[loadings.span])
        markers[row, loadings.span] = sizes.argmax(axis=1)[loadings.rows] == loadings.columns
    return markers


def _has_equal_thresholds(cells: Cells, exempt: Array) -> Array:
    """The items (J,) that have at least two thresholds, and are not exempt from holding them equal."""
    return ~exempt & (cells.thresholds.sum(axis=1) > 1)


def arbitrary_variances(cells: Cells, level: str, exempt: Array) -> Array:
    """The factors (K,) whose variances the metric level frees in name only.

    A binary item with an intercept of its own cannot carry a unit between populations. So factors that only such items
    join have their variances determined only up to one ratio that they share.
    """
    if level != "metric" or not cells.thresholds.any():
        return np.zeros(cells.n_factors, dtype=bool)
    is_measured = cells.reach[_has_equal_thresholds(cells, exempt)].any(axis=0)
    return ~(_joined_factors(cells) @ is_measured)


def _units_of_binary_factors(cells: Cells, level: str, exempt: Array) -> Array:
    """Among joined factors with `arbitrary_variances`, the first keeps a fixed variance in every population."""
    is_first = _joined_factors(cells).argmax(axis=1) == np.arange(cells.n_factors)
    return cells.mark(cells.at.factor_variances, is_first & arbitrary_variances(cells, level, exempt))


def _joined_factors(cells: Cells) -> Array:
    """Whether two factors (K, K) are joined by a chain of factors in which each shares an item with the next."""
    share_an_item = cells.reach.T @ cells.reach
    return np.linalg.matrix_power(share_an_item, cells.n_factors)
