"""The moments of each pair of items over the respondents who answered both, and findings on missing answers.

Shapes: n respondents and J items.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, blocks
from ...core.findings import Finding, about, listing
from .matrices import complete

# Rows are taken in blocks of about this many answers, which keeps temporary arrays small. With many items a block has
# at least this many rows an item, so that its products outweigh the cost of adding them to the (J, J) sums.
BLOCK_CELLS = 2**16
MIN_BLOCK_ROWS_PER_ITEM = 4
# A standardized item is constant among some respondents if its variance among them is no more than this.
ZERO_VARIANCE = 1e-10
# Missing answers are selective if answering one item goes with a shift in the mean of another of more than this many
# standard deviations, and of more than this many standard errors.
SELECTIVE_SHIFT = 0.3
SELECTIVE_Z = 5.0
# Missing answers are many if they are more than this share of all answers.
MANY_MISSING = 0.2
# A correlation that rests on fewer respondents than this, and on under this share of them all, is little but noise.
THIN_COUNT = 20
THIN_SHARE = 0.25
# Keeps a divisor from being zero.
EPSILON = 1e-9


@dataclass(frozen=True, eq=False)
class Overlap:
    """The pairwise moments of items with missing answers.

    Each item is standardized over all who answered it. Entry (j, k) of each matrix is then taken over those who
    answered both item j and item k.
    """

    mean: Array  # (J,) over all who answered the item
    scale: Array  # (J,) the standard deviations over the same respondents
    counts: Array  # (J, J) the weighted number of respondents
    pair_means: Array  # (J, J) the mean of the standardized item j
    pair_variances: Array  # (J, J) the variance of the standardized item j
    mean_products: Array  # (J, J) the mean of the product of the two standardized items
    n_samples: float

    @classmethod
    def of(cls, values: Array, weights: Array) -> "Overlap":
        """Compute the moments of answers (n, J), with NaN for a missing one, and weights (n,). Every item must vary."""
        n_items = values.shape[1]
        block_rows = max(BLOCK_CELLS // n_items, MIN_BLOCK_ROWS_PER_ITEM * n_items)
        row_blocks = list(blocks(len(values), block_rows))
        mean, n_answers = _item_means(values, weights, row_blocks)

        counts = np.zeros((n_items, n_items))
        sums = np.zeros((n_items, n_items))
        sums_of_squares = np.zeros((n_items, n_items))
        cross_products = np.zeros((n_items, n_items))
        for rows in row_blocks:
            answered = ~np.isnan(values[rows])
            centered = np.where(answered, values[rows] - mean, 0.0)
            weight_if_answered = answered * weights[rows, None]
            counts += answered.T.astype(float) @ weight_if_answered
            sums += centered.T @ weight_if_answered
            sums_of_squares += (centered * centered).T @ weight_if_answered
            cross_products += centered.T @ (centered * weights[rows, None])

        scale = np.sqrt(np.diag(sums_of_squares) / n_answers)
        divisors = np.where(counts > 0, counts, 1.0)
        pair_means = sums / divisors / scale[:, None]
        pair_variances = sums_of_squares / divisors / scale[:, None] ** 2 - pair_means**2
        mean_products = cross_products / divisors / np.outer(scale, scale)
        return cls(mean, scale, counts, pair_means, pair_variances, mean_products, weights.sum())

    @property
    def observed(self) -> Array:
        """A mask (J, J) of the pairs with a defined correlation: both items vary among those who answered both."""
        return np.minimum(self.pair_variances, self.pair_variances.T) > ZERO_VARIANCE

    def rough_correlation(self) -> Array:
        """Return correlations (J, J) from the items' overall means and variances, guessing the unobserved pairs."""
        correlation = np.clip(self.mean_products, -1, 1)
        np.fill_diagonal(correlation, 1.0)
        observed = self.observed
        return correlation if observed.all() else complete(correlation, observed)

    def pair_correlation(self) -> Array:
        """Return the Pearson correlations (J, J) under pairwise deletion, with NaN for the unobserved pairs."""
        variance_products = np.where(self.observed, self.pair_variances * self.pair_variances.T, np.nan)
        covariances = self.mean_products - self.pair_means * self.pair_means.T
        return covariances / np.sqrt(variance_products)

    def predicts_missingness(self, design_effect: float) -> Array:
        """Mark the items (J,) whose answers go with whether another was answered, as in skip logic or adaptive tests.

        Suppose that n_jk of the n_j who answered item j answered item k too. Were they a random part, their mean of the
        standardized item j would have the sampling variance (n_j - n_jk) / (n_jk n_j), times the design effect.
        """
        n_answers = np.diag(self.counts)[:, None]
        precision = self.counts * n_answers / np.maximum(n_answers - self.counts, EPSILON) / design_effect
        is_large = np.abs(self.pair_means) > SELECTIVE_SHIFT
        is_significant = self.pair_means**2 * precision > SELECTIVE_Z**2
        return np.asarray((is_large & is_significant).any(axis=1))

    def is_sparse(self) -> bool:
        """Say whether many answers are missing, or some pair is not observed."""
        many_are_missing = np.diag(self.counts).mean() < (1 - MANY_MISSING) * self.n_samples
        return bool(many_are_missing or not self.observed.all())


def _item_means(values: Array, weights: Array, row_blocks: list[slice]) -> tuple[Array, Array]:
    """Return each item's weighted mean (J,) over those who answered it, and their weighted number (J,)."""
    totals = np.zeros(values.shape[1])
    n_answers = np.zeros(values.shape[1])
    for rows in row_blocks:
        answered = ~np.isnan(values[rows])
        totals += weights[rows] @ np.where(answered, values[rows], 0.0)
        n_answers += weights[rows] @ answered
    return totals / n_answers, n_answers


def _describe_pairs(flagged: Array, names: list[str]) -> tuple[str, tuple[str, ...]]:
    """Return text that counts the flagged (J, J) pairs and names the first few, and the names of all their items."""
    pairs = np.argwhere(np.triu(flagged, 1))
    examples = listing((f"{names[j]} with {names[k]}" for j, k in pairs), limit=4)
    items = tuple(names[j] for j in np.unique(pairs))
    return f"{len(pairs)} pair(s) ({examples})", items


def unpaired_finding(observed: Array, names: list[str], consequence: str) -> list[Finding]:
    """Report the pairs that are not `observed` (J, J), if any. `consequence` says what that means for the analysis."""
    if observed.all():
        return []
    pairs, items = _describe_pairs(~observed, names)
    message = (
        f"The data say nothing of the correlation of {pairs}: nobody answered both items or, as with skip logic, one "
        f"is constant among those who did. {consequence}"
    )
    return [Finding("unpaired_items", message, items, "data")]


def pairwise_findings(overlap: Overlap | None, design_effect: float, names: list[str]) -> list[Finding]:
    """Report why correlations taken pair by pair may not be trusted. `overlap` is None if no answer is missing."""
    if overlap is None:
        return []
    advice = "GradedBifactorIRT, or method='ml' on Pearson correlations, uses every answer and is not affected."
    message = (
        "Who answered an item depends on the answers to {items}, as under skip logic or in an adaptive test. "
        f"Correlations taken pair by pair are then biased, and can have the wrong sign. {advice}"
    )
    findings = about("selective_gaps", names, overlap.predicts_missingness(design_effect), message, "data")

    enough_respondents = min(THIN_COUNT, THIN_SHARE * overlap.n_samples)
    thin = overlap.observed & (overlap.counts < enough_respondents)
    if np.triu(thin, 1).any():
        pairs, items = _describe_pairs(thin, names)
        message = (
            f"The correlations of {pairs} rest on under {THIN_COUNT} respondents, yet count like the others. {advice}"
        )
        findings.append(Finding("thin_overlap", message, items, "data"))
    return findings
