"""The likelihood of a block of rows, by the dimension reduction of Gibbons et al. (2007, equation 14).

Write L_ig(q, r) for the probability of person i's answers to the items of group g, at node q of the general factor and
node r of the group factor. With quadrature weights A::

    M_ig(q) = sum_r A_gr L_ig(q, r)         `integrate_group_factor`
    P_i     = sum_q A_q prod_g M_ig(q)      `integrate_factors`

The same terms give the posterior of the factors, from which come the gradient and the factor scores::

    p(q | i)       = A_q prod_g M_ig(q) / P_i       `BlockPosterior.posterior`
    p_g(r | q, i)  = A_gr L_ig(q, r) / M_ig(q)      `JointTable.table` over `JointTable.margin`

A block has n rows. A group's answers form C columns (see `blocks`), each of which visits R nodes of the group factor at
each of Q nodes of the general factor.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from .blocks import Block, GroupPart
from .items import TINY
from .planes import Plane

# In single precision no node is let fall further than this below the likeliest, in logarithms.
LOWEST_SINGLE_LOG = -50.0
# A product over more items than this may underflow, so its logarithms are shifted before they are exponentiated.
MOST_UNSCALED_ITEMS = 60
# A column whose likelihood is below this at every general node is too near underflow, and is redone with that shift.
LOWEST_UNSCALED_LIKELIHOOD = 1e-150


@dataclass
class JointTable:
    """The joint probability of one group's answers and its factor's nodes, given the general factor.

    To prevent underflow, `table` and `margin` are both divided by ``exp(log_scale)``.
    """

    part: GroupPart
    indicators: Array  # the part's, in the precision of the table
    table: Array  # (R, Q, C): A_gr L_ig(q, r)
    margin: Array  # (Q, C): M_ig(q), the table summed over the group factor
    log_scale: Array | float  # (Q, C), or zero

    def add_expected_counts(self, counts: Array, posterior: Array) -> None:
        """Add the expected number of each answer at each node to `counts`, in place. This overwrites the table.

        It is the E-step: a row adds ``p(q | i) p_g(r | q, i)`` to each answer that it gave. `posterior` (n, Q) is
        p(q | i) times the row's weight, and `counts` is laid out like `Plane.zero_counts`.
        """
        self.table *= (self.part.sum_by_column(posterior) / self.margin).astype(self.table.dtype, order="C")
        by_node = self.table.reshape(-1, self.part.n_columns)
        if not self.part.bins:
            counts += by_node @ self.indicators.T
        for columns, nodes in self.part.bins:
            counts[nodes] += by_node[:, columns] @ self.indicators[:, columns].T

    def posterior_mean(self, terms: Array, posterior: Array) -> Array:
        """Return each row's posterior mean (n,) of the sum of its answers' `terms`.

        The terms are laid out like `Plane.log_terms`, and `posterior` (n, Q) is p(q | i).
        """
        n_group_nodes, n_general_nodes = self.part.shape
        n_nodes = n_group_nodes * n_general_nodes
        bins = self.part.bins or [(slice(None), np.arange(n_nodes))]
        sums = np.empty((n_nodes, self.part.n_columns))
        for columns, nodes in bins:
            sums[:, columns] = terms.T[nodes] @ self.indicators[:, columns]
        given_general = (sums.reshape(self.table.shape) * self.table).sum(axis=0) / self.margin
        return (given_general.T[self.part.index] * posterior).sum(axis=1)

    def group_factor_moments(self, plane: Plane, posterior: Array) -> Array:
        """Return each row's posterior mean and mean square (n, 2) of the group factor. `posterior` is p(q | i)."""
        n_group_nodes, n_general_nodes = self.part.shape
        factor_values = plane.coordinates[1]
        # A window is a run of equally spaced nodes, so only its start differs from column to column. The moments are
        # therefore taken of the offset from the start, and then shifted.
        offsets = plane.group_nodes[:n_group_nodes] - factor_values[0]
        offset_sums = np.array([offsets, offsets**2]) @ self.table.reshape(n_group_nodes, -1)
        mean_offset, mean_square_offset = offset_sums.reshape(2, n_general_nodes, -1) / self.margin
        start = factor_values[self.part.first_nodes()]
        given_general = np.array([mean_offset + start, mean_square_offset + (2 * mean_offset + start) * start])
        by_column = np.ascontiguousarray(given_general.transpose(2, 0, 1))
        return np.einsum("nmq,nq->nm", by_column[self.part.index], posterior)


@dataclass(frozen=True, eq=False)
class BlockPosterior:
    """The likelihood of a block's rows, and the posterior of their factors."""

    joints: list[JointTable]  # one for each group
    log_likelihood: Array  # (n,): log P_i
    posterior: Array  # (n, Q): p(q | i), the posterior weights of the general factor's nodes


def _log_joint(plane: Plane, part: GroupPart, indicators: Array, workspace: Array) -> Array:
    """Compute ``log A_gr + log L_ig(q, r)`` as a table (R, Q, C) at the start of the `workspace`.

    Given both factors the answers are independent, so this is a sum of rows of `Plane.log_terms`. The indicators pick
    those rows.
    """
    by_node = workspace[: part.n_cells].reshape(-1, part.n_columns)
    if not part.bins:
        np.matmul(plane.log_terms.T.astype(workspace.dtype, copy=False), indicators, out=by_node)
    for columns, nodes in part.bins:
        window_terms = plane.log_terms_by_node(workspace.dtype.type).take(nodes, axis=0)
        np.matmul(window_terms, indicators[:, columns], out=by_node[:, columns])
    return by_node.reshape(*part.shape, part.n_columns)


def integrate_group_factor(plane: Plane, part: GroupPart, workspace: Array, rescale: bool = False) -> JointTable:
    """Integrate one group factor out, at each node q of the general factor: ``M_ig(q) = sum_r A_gr L_ig(q, r)``.

    The table of summands is kept in the flat array `workspace`, and has its precision. With `rescale`, or where
    underflow threatens, each sum's terms are first divided by the largest of them.
    """
    single_precision = workspace.dtype == np.float32
    rescale = rescale or single_precision or len(plane.members) > MOST_UNSCALED_ITEMS
    indicators = part.indicators.astype(workspace.dtype)

    table = _log_joint(plane, part, indicators, workspace)
    log_scale: Array | float = 0.0
    if rescale:
        log_scale = table.max(axis=0)
        table -= log_scale
    if single_precision:
        np.maximum(table, LOWEST_SINGLE_LOG, out=table)
    np.exp(table, out=table)

    # The sum over r, which integrates the group factor out, is taken as a product with a row of ones.
    n_group_nodes = len(table)
    ones = np.ones(n_group_nodes, workspace.dtype)
    margin = (ones @ table.reshape(n_group_nodes, -1)).reshape(table.shape[1:])

    if not rescale:
        if margin.max(axis=0).min() < LOWEST_UNSCALED_LIKELIHOOD:
            return integrate_group_factor(plane, part, workspace, rescale=True)
        margin = np.maximum(margin, TINY)
    return JointTable(part, indicators, table, margin, log_scale)


def integrate_factors(planes: list[Plane], block: Block, general_weights: Array, workspace: Array) -> BlockPosterior:
    """Integrate out each group factor and then the general factor: ``P_i = sum_q A_q prod_g M_ig(q)``.

    `general_weights` are the A_q of the whole grid. The flat array `workspace` must have room for the groups' tables.
    """
    # Given the general factor the groups are independent, so their logarithms add: log A_q + sum_g log M_ig(q).
    log_summands = np.tile(np.log(general_weights[block.general_nodes]), (len(block.rows), 1))
    joints = []
    for plane, part in zip(planes, block.parts, strict=True):
        joint = integrate_group_factor(plane, part, workspace)
        joints.append(joint)
        workspace = workspace[joint.table.size :]
        log_margin = np.ascontiguousarray((np.log(joint.margin) + joint.log_scale).T)
        log_summands += log_margin.take(part.index, axis=0)

    # The sum over q is taken relative to its largest term, lest it underflow.
    largest = log_summands.max(axis=1, keepdims=True)
    log_summands -= largest
    posterior = np.exp(log_summands, out=log_summands)
    total = posterior.sum(axis=1, keepdims=True)
    posterior /= total
    log_likelihood = (np.log(total) + largest)[:, 0]
    return BlockPosterior(joints, log_likelihood, posterior)
