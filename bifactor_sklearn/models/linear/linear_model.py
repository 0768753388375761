"""The linear factor model, of the answers themselves or of normal responses that underlie them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ...core.arrays import Array, square_root
from ...core.findings import Finding, about, announce
from ...core.workers import one_blas_thread
from ...data.answers.categories import padded, within_range
from ...estimation.engine.normal_rows import NormalRows
from ...estimation.graded.scores import as_items, graded_posterior
from ...estimation.linear.correlated_parts import Oblique
from ...estimation.linear.information import Tangents
from ...estimation.linear.schmid_leiman import SecondOrder
from ...estimation.rotation.solutions import Arrangement
from ...estimation.scoring.normal_density import gaussian_posterior
from ...estimation.scoring.pattern_probability import pattern_posterior
from ...estimation.scoring.posterior import Posterior
from ...reporting import diagnostics
from ...reporting.summary import Summary
from ..common.factors import Factors
from ..common.model import Continuous, Model, Ordinal, Scoring

# A continuous score this many standard deviations out is taken for a code.
WILD = 10


@dataclass(frozen=True, eq=False)
class LinearModel(Model):
    """The parameters are the free loadings of `factors` or, if those came from a rotation, all the `unrotated` ones."""

    oblique: bool = False  # whether the correlations of the group factors are parameters
    unrotated: Array | None = None
    links: Array | None = None  # (K, K) which correlations are, if it is not simply those; see `Oblique`
    second_order: SecondOrder | None = None  # if `factors` only restates such a model, in Schmid-Leiman form

    @property
    def unrelated_errors(self) -> Array:
        return np.eye(self.n_items)

    def parameters(self) -> Factors:
        """The factors in the form in which they were fitted. A second-order factor comes first, and has loadings only
        from the items that have no group."""
        factors = self.factors
        if self.unrotated is not None:
            loadings, everything = self.unrotated, np.ones(self.unrotated.shape, dtype=bool)
            plain = Factors.of(loadings, np.eye(loadings.shape[1]), factors.item_groups, everything)
            return replace(plain, errors=factors.errors)
        if self.second_order is None or not factors.n_groups:
            return replace(factors, free=factors.members)
        direct, through = ~factors.members[:, 1:].any(axis=1), np.r_[1.0, self.second_order.second_order]
        loadings = np.column_stack([factors.loadings[:, 0] * direct, self.second_order.first_order])
        correlation = np.outer(through, through) + np.diag(1 - through**2)
        free = np.column_stack([direct, factors.members[:, 1:]])
        return replace(factors, loadings=loadings, correlation=correlation, free=free, general=False)

    @property
    def correlating(self) -> Oblique:
        """Which correlations of `parameters` are free."""
        if self.unrotated is not None:
            return False
        return self.oblique if self.links is None else self.links

    def tangents(self) -> Tangents:
        """The directions in which the parameters can move the implied matrix."""
        own = self.parameters()
        estimates = own.loadings, own.correlation, own.uniquenesses
        return Tangents(*estimates, own.members, self.correlating, own.errors, self.second_order is not None)

    def reflected(self, signs: Array) -> "LinearModel":
        order = self.second_order and self.second_order.arranged(Arrangement(np.arange(len(signs)), signs))
        return replace(super().reflected(signs), second_order=order)

    def summarized(self, summary: Summary) -> Summary:
        if self.second_order is not None and self.factors.n_groups:
            loadings = pd.Series(self.second_order.second_order, self.factors.names[1:])
            summary = replace(summary, second_order_loadings=loadings)
        if self.factors.errors is not None:
            summary = replace(summary, error_correlation=self.by_item(self.factors.errors, self.codebook.names))
        return summary

    def continuous(self) -> Continuous:
        if not isinstance(self.margins, Continuous):
            raise ValueError("This needs a model of Pearson correlations.")
        return self.margins

    def normal_rows(self, values: Array, weights: Array, sigma: Array) -> NormalRows:
        """Answers under this model's means and scales, and that matrix."""
        return NormalRows(values, weights, self.continuous().mean, self.continuous().scale, sigma)

    def findings(self) -> list[Finding]:
        factors, names = self.factors, self.codebook.names
        return [
            *diagnostics.heywood(factors.uniquenesses, names),
            *super().findings(),
            *diagnostics.factor_correlation(factors.correlation, factors.names, factors.general),
            *diagnostics.error_correlation(factors.errors, names),
        ]

    def _own(self, posterior: Posterior) -> Posterior:
        """Without the factors that stand for correlated errors."""
        own = slice(len(self.factors.names))
        return Posterior(posterior.log_likelihood, posterior.means[:, own], posterior.stds[:, own])

    def posterior(self, values: Array, scoring: Scoring) -> Posterior:
        margins = self.margins
        if isinstance(margins, Ordinal):
            return self.pattern_posterior(values, scoring)
        if margins.mean_assumed:
            announce(self._off_center(values, margins))
        values, findings = within_range(values, *self._range(margins), self.codebook.names, scoring.handle_unknown)
        announce(findings)
        with one_blas_thread():
            return self._own(gaussian_posterior(values, margins.mean, margins.scale, *self.factors.independent()))

    def _range(self, margins: Continuous) -> tuple[Array, Array]:
        """The lowest and highest answers to be expected."""
        if self.codebook.levels is None:
            return margins.mean - WILD * margins.scale, margins.mean + WILD * margins.scale
        lowest, highest = np.array([(found[0], found[-1]) for found in self.codebook.levels]).T
        rounding = 1e-4 * margins.scale
        return lowest - rounding, highest + rounding

    def _off_center(self, values: Array, margins: Continuous) -> list[Finding]:
        answered = np.maximum((~np.isnan(values)).sum(axis=0), 1)
        off = np.abs(np.nansum(values, axis=0)) / answered > margins.scale * (1 + 4 / np.sqrt(answered))
        message = (
            "The model was fitted to a matrix with no means, so it takes them to be zero, but the answers to "
            "{items} are far from that. Standardize X, or give fit_covariance the covariances and mean=."
        )
        return about("means_assumed", self.codebook.names, off, message, "data")

    def pattern_posterior(self, values: Array, scoring: Scoring) -> Posterior:
        if isinstance(self.margins, Ordinal):
            cuts = self.margins.thresholds
        else:
            midpoints = padded([(found[1:] + found[:-1]) / 2 for found in self.codebook.ordinal_levels()])
            cuts = (midpoints - self.margins.mean[:, None]) / self.margins.scale[:, None]
        codes = self.codebook.encode(values, scoring.handle_unknown)
        matrices = self.factors.independent()
        if (graded := as_items(cuts, *matrices)) is not None:
            return self._own(graded_posterior(codes, *graded, scoring.workers))
        return self._own(pattern_posterior(codes, cuts, *matrices, scoring.workers))

    def expected_answers(self, scores: Array) -> Array:
        common = scores @ self.factors.loadings.T
        if isinstance(self.margins, Continuous):
            return self.margins.mean + self.margins.scale * common
        levels, noise = padded(self.codebook.ordinal_levels()), np.sqrt(self.factors.uniquenesses)
        steps = zip(np.nan_to_num(np.diff(levels)).T, np.nan_to_num(self.margins.thresholds).T, strict=True)
        return levels[:, 0] + sum(step * ndtr((common - cut) / noise) for step, cut in steps)

    def draw(self, n_samples: int, rng: np.random.Generator) -> Array:
        loadings, correlation, uniquenesses = self.factors.independent()
        loadings = loadings @ square_root(correlation)
        responses = rng.standard_normal((n_samples, loadings.shape[1])) @ loadings.T
        responses += rng.standard_normal(responses.shape) * np.sqrt(uniquenesses)
        if isinstance(self.margins, Continuous):
            return self.margins.mean + self.margins.scale * responses
        return self.codebook.decode(np.sum([responses > cut for cut in self.margins.thresholds.T], axis=0))
