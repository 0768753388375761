"""What any model of the answers holds and can do.

There are n respondents, J items and K factors, and an ordinal item has up to m categories.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ...core.arrays import Array
from ...core.findings import Finding
from ...core.types import Data
from ...core.workers import Workers
from ...data.answers.categories import category_counts, encode, padded
from ...data.answers.category_numbers import CategoryNumbers, category_numbers
from ...data.answers.codebook import Codebook
from ...data.answers.fingerprint import Fingerprint
from ...data.answers.overlap import Overlap
from ...estimation.rotation.solutions import Arrangement
from ...estimation.scoring.posterior import Posterior
from ...reporting import diagnostics, keying
from ...reporting.omega import Scale
from ...reporting.reversed_factors import annotated, reversed_factor_findings, runs_against_items
from ...reporting.summary import Summary
from .factors import Factors

M = TypeVar("M", bound="Model")


@dataclass(frozen=True, eq=False)
class Continuous:
    """The margins of continuous items. An answer is ``mean + scale * response``, for a standardized response."""

    mean: Array  # (J,)
    scale: Array  # (J,) standard deviations
    mean_assumed: bool = False  # whether a matrix came with no means, so that they were taken to be zero


@dataclass(frozen=True, eq=False)
class Ordinal:
    """The margins of ordinal items. An answer says between which thresholds a standardized response lies."""

    thresholds: Array  # (J, m - 1), padded with NaN

    def end_shares(self) -> Array:
        """Return the shares (J, 2) of the answers that fall in each item's lowest and in its highest category."""
        return ndtr(np.column_stack([self.thresholds[:, 0], -np.nanmax(self.thresholds, axis=1)]))


@dataclass(frozen=True)
class Scoring:
    """The estimator's parameters that still apply after the fit."""

    handle_unknown: str = "nearest"
    workers: Workers = field(default_factory=Workers)


@dataclass(frozen=True, eq=False)
class Model(ABC):
    """A standardized factor solution, with the `margins` that turn its responses into the answers of a `codebook`.

    The methods take the answers as `read` gives them: `values` (n, n_columns), with NaN for a missing answer, and with
    `weights` (n,) for the rows.
    """

    codebook: Codebook
    factors: Factors
    margins: Continuous | Ordinal

    @abstractmethod
    def posterior(self, values: Array, scoring: Scoring) -> Posterior:
        """Return the factor scores, and each row's log-likelihood of the kind that `likelihood` names."""

    @abstractmethod
    def pattern_posterior(self, values: Array, scoring: Scoring) -> Posterior:
        """Return the factor scores, and the log-probability of each row's response pattern."""

    @abstractmethod
    def expected_answers(self, scores: Array) -> Array:
        """Return the expected answers (n, J) of respondents with these factor `scores` (n, K)."""

    @abstractmethod
    def draw(self, n_samples: int, rng: np.random.Generator) -> Array:
        """Simulate the answers of `n_samples` respondents."""

    @property
    def n_items(self) -> int:
        return len(self.codebook.names)

    @property
    def likelihood(self) -> str:
        """What a row's likelihood is: the probability of its response "pattern", or a normal "density"."""
        return "pattern" if isinstance(self.margins, Ordinal) else "density"

    @property
    def categories(self) -> list[Array] | None:
        """Each item's categories, or None if the items are continuous."""
        return self.codebook.categories() if isinstance(self.margins, Ordinal) else None

    @property
    def n_columns(self) -> int:
        """The number of columns that `read` gives. A model of several populations has one more than it has items."""
        return self.n_items

    @property
    def reversed_factors(self) -> list[str]:
        """The names of the factors that run against their own items, because most of those are reverse-keyed.

        A general factor is never among them: the key itself says which way the whole scale is meant.
        """
        factors = self.factors
        if self.codebook.key is None:
            return []
        is_reversed = runs_against_items(factors.loadings, factors.members, self.codebook.key)
        if factors.general:
            is_reversed[0] = False
        return [factors.names[k] for k in np.flatnonzero(is_reversed).tolist()]

    def read(self, X: Data) -> Array:
        """Return the user's data as numbers, with the items in the model's order."""
        return self.codebook.read(X)

    def answers(self, values: Array) -> Array:
        """Return the columns (n, J) of `values` that are items."""
        return values[:, : self.n_items]

    def frame(self, values: Array) -> pd.DataFrame:
        """Return `values` as a table for the user, which undoes `read`."""
        return self.codebook.frame(values)

    def reflected(self: M, signs: Array) -> M:
        """Return the same model, with those factors reflected whose `signs` (K,) are -1."""
        reflection = Arrangement(np.arange(len(signs)), signs)
        loadings = reflection.columns(self.factors.loadings)
        correlation = reflection.correlation(self.factors.correlation)
        return replace(self, factors=replace(self.factors, loadings=loadings, correlation=correlation))

    def total(self, values: Array, weights: Array, scoring: Scoring, pattern: bool = False) -> float:
        """Return the weighted sum of the rows' log-likelihoods or, if `pattern`, of their log-probabilities."""
        if not weights.all():
            counted = weights > 0
            values = values[counted]
            weights = weights[counted]
        posterior = self.pattern_posterior(values, scoring) if pattern else self.posterior(values, scoring)
        return float(posterior.log_likelihood @ weights)

    def fingerprint(self, values: Array, weights: Array) -> Fingerprint | None:
        """Return the fingerprint that a fit to these rows would have recorded.

        Return None if this model cannot have come from them, because an item is constant or has an unknown category.
        """
        varies = np.fmin.reduce(values, axis=0) < np.fmax.reduce(values, axis=0)
        if not varies.all():
            return None
        if isinstance(self.margins, Continuous):
            return Fingerprint.of_overlap(Overlap.of(values, weights))
        codes, unknown = encode(values, self.codebook.ordinal_levels(), self.codebook.names, "nearest")
        if unknown:
            return None
        n_categories = self.margins.thresholds.shape[1] + 1
        counts = category_counts(codes, weights, n_categories)
        return Fingerprint.of_codes(codes, weights, counts)

    def findings(self) -> list[Finding]:
        """Return what is doubtful in the estimates, whatever the model and however it was fitted."""
        factors = self.factors
        items = self.codebook.names
        key = self.codebook.key
        if not factors.general:
            return keying.correlated_factor_directions(
                factors.loadings, factors.listed_groups, key, items, factors.names
            )
        unlayered = factors.without_layers()
        return [
            *diagnostics.general_factor(factors.loadings, factors.uniquenesses, items),
            *keying.factor_directions(unlayered.loadings, unlayered.members, key, items, unlayered.names),
        ]

    def reversed_factor_findings(self) -> list[Finding]:
        """Return the findings on reversed factors. Unlike the others, they depend on what the factors are called."""
        if self.codebook.key is None:
            return []
        reversed_members = self.factors.members & (self.codebook.key[:, None] < 0)
        return reversed_factor_findings(
            self.reversed_factors, reversed_members, self.factors.names, self.codebook.names
        )

    def scale(self) -> Scale:
        """Return the solution with its sum scores, from which omega and the other indices are computed."""
        factors = self.factors
        scale = Scale(
            loadings=factors.loadings,
            phi=factors.correlation,
            members=factors.members,
            item_groups=factors.listed_groups,
            items=self.codebook.names,
            factors=factors.names,
            key=self.codebook.key,
            residual_correlations=factors.errors,
            general=factors.general,
            n_layers=0 if factors.layers is None else factors.layers.count,
            n_crossing=factors.n_crossing,
            reversed_factors=self.reversed_factors,
        )
        if isinstance(self.margins, Continuous):
            return replace(scale, standard_deviations=self.margins.scale)
        category_values = padded(self.codebook.ordinal_levels())
        category_steps = np.nan_to_num(np.diff(category_values))
        number_steps = np.nan_to_num(np.diff(padded(self.category_numbers().numbers)))
        return replace(
            scale, thresholds=self.margins.thresholds, category_steps=category_steps, number_steps=number_steps
        )

    def category_numbers(self, n_samples: float = np.inf) -> CategoryNumbers:
        """Return what each category of each ordinal item counts for in a sum score.

        The smaller `n_samples` is, the less doubt an empty category raises about its item's scale.
        """
        if not isinstance(self.margins, Ordinal):
            raise ValueError("Continuous items have no categories.")
        return category_numbers(self.codebook, self.margins.end_shares(), self.factors.listed_groups, n_samples)

    def summarized(self, summary: Summary) -> Summary:
        """Return the summary with whatever this kind of model has to add, which by default is nothing."""
        return summary

    def annotated(self, table: pd.DataFrame) -> pd.DataFrame:
        """Record any reversed factors in the ``attrs`` of a table that has the factors' names, and return the table."""
        return annotated(table, self.reversed_factors)

    def by_item(self, values: Array, columns: list[str] | range | None = None) -> pd.DataFrame:
        """Return `values` as a table with a row for each item and, by default, a column for each factor."""
        return pd.DataFrame(values, self.codebook.names, self.factors.names if columns is None else columns)

    def by_factor(self, values: Array) -> pd.DataFrame:
        """Return `values` (K, K) as a table with a row and a column for each factor."""
        return self.annotated(pd.DataFrame(values, self.factors.names, self.factors.names))
