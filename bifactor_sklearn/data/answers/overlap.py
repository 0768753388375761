"""What each pair of items has to go on when answers are missing."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, blocks
from ...core.findings import Finding, about, listing
from .matrices import complete

BLOCK_CELLS = 2**16
# Gaps are selective if answering one item goes with this shift in another, in standard deviations and in errors.
SHIFT, SURE = 0.3, 5.0
# They are many from this share of the answers on.
MANY = 0.2
# A correlation that rests on fewer respondents than this, and on under a quarter of them all, is little but noise.
THIN = 20


@dataclass(frozen=True, eq=False)
class Overlap:
    """Entry (j, k) of each matrix is taken over those who answered both, with each item standardized over all."""

    mean: Array
    scale: Array
    counts: Array
    shifts: Array  # the mean of item j
    variances: Array  # of item j
    products: Array  # the mean of their product
    n_samples: float

    @classmethod
    def of(cls, values: Array, weights: Array) -> "Overlap":
        """Of answers in which every item varies."""
        n_items = values.shape[1]
        parts = list(blocks(len(values), max(BLOCK_CELLS // n_items, 4 * n_items)))
        total, answered = np.zeros((2, n_items))
        for rows in parts:
            seen = ~np.isnan(values[rows])
            total += weights[rows] @ np.where(seen, values[rows], 0.0)
            answered += weights[rows] @ seen
        mean = total / answered
        counts, sums, squares, products = np.zeros((4, n_items, n_items))
        for rows in parts:
            seen = ~np.isnan(values[rows])
            block, weighted = np.where(seen, values[rows] - mean, 0.0), seen * weights[rows, None]
            counts += seen.T.astype(float) @ weighted
            sums += block.T @ weighted
            squares += (block * block).T @ weighted
            products += block.T @ (block * weights[rows, None])
        scale, sizes = np.sqrt(np.diag(squares) / answered), np.where(counts > 0, counts, 1.0)
        shifts = sums / sizes / scale[:, None]
        variances = squares / sizes / scale[:, None] ** 2 - shifts**2
        return cls(mean, scale, counts, shifts, variances, products / sizes / np.outer(scale, scale), weights.sum())

    @property
    def observed(self) -> Array:
        """The pairs that say something of their correlation: both items vary among those who answered both."""
        return np.minimum(self.variances, self.variances.T) > 1e-10

    def rough_correlation(self) -> Array:
        """From the items' overall means and variances, with a guess for the pairs that were not observed."""
        correlation, observed = np.clip(self.products, -1, 1), self.observed
        np.fill_diagonal(correlation, 1.0)
        return correlation if observed.all() else complete(correlation, observed)

    def pair_correlation(self) -> Array:
        """Each pair's own Pearson correlation; NaN for those that were not observed."""
        spreads = np.sqrt(np.where(self.observed, self.variances * self.variances.T, np.nan))
        return (self.products - self.shifts * self.shifts.T) / spreads

    def selected(self, design_effect: float) -> Array:
        """The items whose answers go with whether another was answered, as under skip logic or in an adaptive test."""
        answered = np.diag(self.counts)[:, None]
        precision = self.counts * answered / np.maximum(answered - self.counts, 1e-9) / design_effect
        return np.asarray(((np.abs(self.shifts) > SHIFT) & (self.shifts**2 * precision > SURE**2)).any(axis=1))

    def is_sparse(self) -> bool:
        """Whether gaps are many, or leave some pair with nothing."""
        return bool(np.diag(self.counts).mean() < (1 - MANY) * self.n_samples or not self.observed.all())


def _pairs(chosen: Array, names: list[str]) -> tuple[str, tuple[str, ...]]:
    """A count of the chosen pairs with the first few, and all their items."""
    pairs = np.argwhere(np.triu(chosen, 1))
    shown = listing((f"{names[j]} with {names[k]}" for j, k in pairs), 4)
    return f"{len(pairs)} pair(s) ({shown})", tuple(names[j] for j in np.unique(pairs))


def unpaired_finding(observed: Array, names: list[str], consequence: str) -> list[Finding]:
    if observed.all():
        return []
    pairs, items = _pairs(~observed, names)
    message = (
        f"The data say nothing of the correlation of {pairs}: nobody answered both items or, as with skip logic, one "
        f"is constant among those who did. {consequence}"
    )
    return [Finding("unpaired_items", message, items, "data")]


def pairwise_findings(overlap: Overlap | None, design_effect: float, names: list[str]) -> list[Finding]:
    """Why correlations taken pair by pair may not be trusted."""
    if overlap is None:
        return []
    cure = "GradedBifactorIRT, or method='ml' on Pearson correlations, uses every answer and is not affected."
    message = (
        "Who answered an item depends on the answers to {items}, as under skip logic or in an adaptive test. "
        f"Correlations taken pair by pair are then biased, and can have the wrong sign. {cure}"
    )
    findings = about("selective_gaps", names, overlap.selected(design_effect), message, "data")
    thin = overlap.observed & (overlap.counts < min(THIN, overlap.n_samples / 4))
    if np.triu(thin, 1).any():
        pairs, items = _pairs(thin, names)
        message = f"The correlations of {pairs} rest on under {THIN} respondents, yet count like the others. {cure}"
        findings.append(Finding("thin_overlap", message, items, "data"))
    return findings
