"""The linear factor model of J items and K factors: of the answers themselves, or of normal responses beneath them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ...core.arrays import Array, inner, square_root
from ...core.findings import Finding, about, announce
from ...core.workers import one_blas_thread
from ...data.answers.categories import padded, within_range
from ...estimation.engine.builders import esem_table, second_order_table
from ...estimation.engine.table import ParameterTable
from ...estimation.graded.scores import as_items, graded_posterior
from ...estimation.linear.correlated_parts import Oblique
from ...estimation.linear.schmid_leiman import SecondOrder
from ...estimation.rotation.solutions import Arrangement
from ...estimation.scoring.normal_density import gaussian_posterior
from ...estimation.scoring.pattern_probability import pattern_posterior
from ...estimation.scoring.posterior import Posterior
from ...reporting import diagnostics
from ...reporting.summary import Summary
from ..common.factors import Factors
from ..common.model import Continuous, Model, Ordinal, Scoring
from ..common.pattern_checks import table_of

# A continuous score this many standard deviations out is taken for a code.
WILD = 10


@dataclass(frozen=True, eq=False)
class LinearModel(Model):
    """The parameters are the free loadings of `factors` or, if those came from a rotation, all the `unrotated` ones."""

    oblique: bool = False  # whether the correlations of the group factors are parameters
    unrotated: Array | None = None  # (J, K)
    links: Array | None = None  # (K, K) which correlations are parameters, if it is not simply those; see `Oblique`
    second_order: SecondOrder | None = None  # if `factors` only restates such a model, in Schmid-Leiman form

    @property
    def unrelated_errors(self) -> Array:
        """The correlations (J, J) of residuals that do not correlate."""
        return np.eye(self.n_items)

    @property
    def correlating(self) -> Oblique:
        """Which of the factors' correlations are parameters."""
        if self.unrotated is not None:
            return False
        return self.oblique if self.links is None else self.links

    def table(self) -> ParameterTable:
        """The parameter table of the standardized solution, from which the engine gives its errors and tests."""
        if self.unrotated is not None:
            return esem_table(self.unrotated, 1 - inner(self.unrotated, self.unrotated), self.factors.errors)
        if self.second_order is None:
            return table_of(self.factors, self.correlating)
        fitted = self.parameters()
        return second_order_table(
            fitted.loadings, fitted.members, self.second_order.second_order, fitted.uniquenesses, fitted.errors
        )

    def parameters(self) -> Factors:
        """The factors of a model that was not rotated, in the form in which they were fitted.

        A second-order factor comes first, and has loadings only from the items that have no group.
        """
        factors = self.factors
        if self.second_order is None or not factors.n_groups:
            return replace(factors, free=factors.members)
        in_groups = factors.members[:, 1:]
        is_direct = ~in_groups.any(axis=1)
        loadings = np.column_stack([factors.loadings[:, 0] * is_direct, self.second_order.first_order])
        paths = np.concatenate([[1.0], self.second_order.second_order])
        correlation = np.outer(paths, paths) + np.diag(1 - paths**2)
        free = np.column_stack([is_direct, in_groups])
        return replace(factors, loadings=loadings, correlation=correlation, free=free, general=False)

    def reflected(self, signs: Array) -> "LinearModel":
        """The same model with each factor multiplied by its entry in `signs` (K,)."""
        model = super().reflected(signs)
        if self.second_order is None:
            return model
        return replace(model, second_order=self.second_order.arranged(Arrangement(np.arange(len(signs)), signs)))

    def summarized(self, summary: Summary) -> Summary:
        """The `summary` with the tables that only a linear model has."""
        if self.second_order is not None and self.factors.n_groups:
            loadings = pd.Series(self.second_order.second_order, self.factors.names[1:])
            summary = replace(summary, second_order_loadings=loadings)
        if self.factors.errors is not None:
            summary = replace(summary, error_correlation=self.by_item(self.factors.errors, self.codebook.names))
        return summary

    def continuous(self) -> Continuous:
        """The items' means and standard deviations."""
        if not isinstance(self.margins, Continuous):
            raise ValueError("This needs a model of Pearson correlations.")
        return self.margins

    def findings(self) -> list[Finding]:
        factors = self.factors
        return [
            *diagnostics.heywood(factors.uniquenesses, self.codebook.names),
            *super().findings(),
            *diagnostics.factor_correlation(factors.correlation, factors.names, factors.general),
            *diagnostics.error_correlation(factors.errors, self.codebook.names),
        ]

    def posterior(self, values: Array, scoring: Scoring) -> Posterior:
        """The likelihood and the factor scores of rows `values` (N, J), by the model's own kind of likelihood."""
        margins = self.margins
        if isinstance(margins, Ordinal):
            return self.pattern_posterior(values, scoring)
        if margins.mean_assumed:
            announce(self._off_center(values, margins))
        lowest, highest = self._expected_range(margins)
        values, findings = within_range(values, lowest, highest, self.codebook.names, scoring.handle_unknown)
        announce(findings)
        with one_blas_thread():
            posterior = gaussian_posterior(values, margins.mean, margins.scale, *self.factors.independent())
        return self._without_residual_factors(posterior)

    def pattern_posterior(self, values: Array, scoring: Scoring) -> Posterior:
        """The same, by the probability of each row's pattern of categories.

        A model of Pearson correlations is cut midway between the categories.
        """
        if isinstance(self.margins, Ordinal):
            thresholds = self.margins.thresholds
        else:
            midpoints = padded([(levels[1:] + levels[:-1]) / 2 for levels in self.codebook.ordinal_levels()])
            thresholds = (midpoints - self.margins.mean[:, None]) / self.margins.scale[:, None]
        codes = self.codebook.encode(values, scoring.handle_unknown)
        matrices = self.factors.independent()
        as_graded = as_items(thresholds, *matrices)
        if as_graded is None:
            posterior = pattern_posterior(codes, thresholds, *matrices, scoring.workers)
        else:
            posterior = graded_posterior(codes, *as_graded, scoring.workers)
        return self._without_residual_factors(posterior)

    def _without_residual_factors(self, posterior: Posterior) -> Posterior:
        """Scoring adds factors that stand for correlated residuals, which are not reported."""
        reported = slice(len(self.factors.names))
        return Posterior(posterior.log_likelihood, posterior.means[:, reported], posterior.stds[:, reported])

    def _expected_range(self, margins: Continuous) -> tuple[Array, Array]:
        """The lowest and the highest answers (J,) that are to be expected."""
        if self.codebook.levels is None:
            return margins.mean - WILD * margins.scale, margins.mean + WILD * margins.scale
        lowest = np.array([levels[0] for levels in self.codebook.levels])
        highest = np.array([levels[-1] for levels in self.codebook.levels])
        rounding = 1e-4 * margins.scale
        return lowest - rounding, highest + rounding

    def _off_center(self, values: Array, margins: Continuous) -> list[Finding]:
        """A finding on the items whose mean is further from zero than a standard deviation and four standard errors."""
        n_answers = np.maximum((~np.isnan(values)).sum(axis=0), 1)
        means = np.nansum(values, axis=0) / n_answers
        is_off = np.abs(means) > margins.scale * (1 + 4 / np.sqrt(n_answers))
        message = (
            "The model was fitted to a matrix with no means, so it takes them to be zero, but the answers to "
            "{items} are far from that. Standardize X, or give fit_covariance the covariances and mean=."
        )
        return about("means_assumed", self.codebook.names, is_off, message, "data")

    def expected_answers(self, scores: Array) -> Array:
        """The expected answers (N, J) of people with these factor `scores` (N, K)."""
        common = scores @ self.factors.loadings.T
        if isinstance(self.margins, Continuous):
            return self.margins.mean + self.margins.scale * common
        # Each step from one category to the next counts by the probability of passing its threshold.
        levels = padded(self.codebook.ordinal_levels())
        steps = np.nan_to_num(np.diff(levels))
        thresholds = np.nan_to_num(self.margins.thresholds)
        residual_scale = np.sqrt(self.factors.uniquenesses)
        above_lowest = np.zeros(common.shape)
        for step, threshold in zip(steps.T, thresholds.T, strict=True):
            above_lowest += step * ndtr((common - threshold) / residual_scale)
        return levels[:, 0] + above_lowest

    def draw(self, n_samples: int, rng: np.random.Generator) -> Array:
        """Simulated answers (n_samples, J)."""
        loadings, correlation, uniquenesses = self.factors.independent()
        loadings = loadings @ square_root(correlation)
        responses = rng.standard_normal((n_samples, loadings.shape[1])) @ loadings.T
        responses += rng.standard_normal(responses.shape) * np.sqrt(uniquenesses)
        if isinstance(self.margins, Continuous):
            return self.margins.mean + self.margins.scale * responses
        codes = np.sum([responses > threshold for threshold in self.margins.thresholds.T], axis=0)
        return self.codebook.decode(codes)
