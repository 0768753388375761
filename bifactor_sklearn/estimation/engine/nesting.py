"""Whether one table is a special case of another, and which of the larger one's directions it keeps."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...core.arrays import Array
from .basis import Basis, DenseDirections
from .cells import Cells
from .table import ParameterTable


def n_measured_factors(cells: Cells) -> int:
    """How many factors have items of their own. It is the rank of the common part of Sigma."""
    return int(cells.loadings.any(axis=0).sum())


def have_same_layout(cells: Cells, other: Cells) -> bool:
    """Whether two tables list, place by place, the same kind of cell of the same item."""
    same_blocks = all(block.span == other_block.span for block, other_block in zip(cells.at, other.at, strict=True))
    return same_blocks and np.array_equal(cells.owners, other.owners)


def covering_factors(members: Array, larger_members: Array) -> Array | None:
    """For each factor of one pattern (J, K), a different factor of the larger pattern that has all its items.

    None if there is no such assignment.
    """
    misses_items = members.T @ ~larger_members
    factors, covering = linear_sum_assignment(misses_items)
    if len(factors) < members.shape[1] or misses_items[factors, covering].any():
        return None
    return covering


def plainly_contains(full: ParameterTable, restricted: ParameterTable) -> bool:
    """Whether the cells alone show that a `restricted` table of one population is a special case of the `full` one.

    If they do not, it may be one all the same, by way of other parameters.
    """
    large = full.cells
    small = restricted.cells
    if np.any(small.residual_covariances & ~large.residual_covariances):
        return False
    if full.constraints.restricts:
        return _is_more_constrained(restricted, full)
    if large.loadings.all():
        return n_measured_factors(small) <= n_measured_factors(large)
    if n_measured_factors(small) == 1 and _can_be_one_factor(large):
        return True
    if large.paths.any():
        return False

    # A second-order factor reaches the items through its paths, as in its Schmid-Leiman form.
    covering = covering_factors(small.reach, large.loadings)
    if covering is None:
        return False
    may_covary = (large.factor_covariances | large.factor_covariances.T)[np.ix_(covering, covering)]
    return not np.any(small.factor_covariances & ~may_covary)


def _is_more_constrained(restricted: ParameterTable, full: ParameterTable) -> bool:
    """Whether a table has the cells of the `full` one and all its constraints, with fixed cells at the same values."""
    same_loadings = np.array_equal(restricted.cells.loadings, full.cells.loadings)
    if not (same_loadings and have_same_layout(restricted.cells, full.cells)):
        return False
    is_fixed = full.constraints.fixed & ~full.constraints.sets_scale
    same_values = np.allclose(restricted.values[is_fixed], full.values[is_fixed])
    return same_values and restricted.constraints.implies(full.constraints)


def _can_be_one_factor(cells: Cells) -> bool:
    """Whether some factor bears on all the items, or all the factors may correlate perfectly."""
    n_pairs = cells.n_factors * (cells.n_factors - 1) // 2
    return bool(cells.reach.all(axis=0).any() or cells.at.factor_covariances.size == n_pairs)


def kept_basis(
    full: ParameterTable, full_basis: Basis, bread: Array, restricted: ParameterTable, observed: Array, df: int
) -> Basis:
    """The directions of a `full` table of one population that a `restricted` one with other cells keeps.

    They are all but the `df` that the restricted table can least follow, judged by what each does to the means and to
    the covariances that `observed` (J, J) marks. `full_basis` whitens the full table's `bread` (n, n).
    """
    of_full = _moment_jacobian(full, observed)
    of_restricted = _moment_jacobian(restricted, observed)
    free = full.constraints.parameters.specific[0]
    followed = free.expand(np.linalg.lstsq(of_full, of_restricted, rcond=1e-9)[0])

    directions = full_basis.specific[0]
    axes = np.linalg.svd(directions.T @ bread @ followed)[0]
    kept = DenseDirections(directions @ axes[:, : max(full_basis.rank - df, 0)])
    return Basis([DenseDirections(np.empty((len(bread), 0)))], [kept], [bread])


def _moment_jacobian(table: ParameterTable, observed: Array) -> Array:
    """The derivatives of the means and of the distinct observed covariances, in the table's free parameters."""
    jacobian = table.moments().jacobian()
    lowest_diagonal = 0 if table.cells.residual_variances else -1
    rows, columns = np.nonzero(np.tril(observed, lowest_diagonal))
    by_cell = np.vstack([jacobian.mean, jacobian.padded(jacobian.covariance.entries(rows, columns))])
    return table.constraints.parameters.specific[0].collect(by_cell.T).T
