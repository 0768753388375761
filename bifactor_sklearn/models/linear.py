"""The linear factor model, of the answers themselves or of normal responses that underlie them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from .._arrays import Array, inner, square_root
from .._findings import Finding, about, announce
from .._workers import one_blas_thread
from ..inputs.categories import padded, within_range
from ..linear.information import Tangents
from ..report import diagnostics
from ..scoring.gaussian import gaussian_posterior
from ..scoring.pattern import pattern_posterior
from ..scoring.posterior import Posterior
from .model import Continuous, Model, Ordinal, Scoring

# A continuous score this many standard deviations out is taken for a code.
WILD = 10


@dataclass(frozen=True, eq=False)
class LinearModel(Model):
    """The parameters are the free loadings of `factors` or, if those came from a rotation, all the `unrotated` ones."""

    oblique: bool = False  # whether the correlations of the group factors are parameters
    unrotated: Array | None = None

    def _matrices(self) -> tuple[Array, Array, Array]:
        return self.factors.loadings, self.factors.correlation, self.factors.uniquenesses

    def tangents(self) -> Tangents:
        """The directions in which the parameters can move the implied matrix."""
        if self.unrotated is None:
            return Tangents(*self._matrices(), self.factors.members, self.oblique)
        loadings = self.unrotated
        everything = np.ones(loadings.shape, dtype=bool)
        return Tangents(loadings, np.eye(loadings.shape[1]), 1 - inner(loadings, loadings), everything, False)

    def findings(self) -> list[Finding]:
        factors, names = self.factors, self.codebook.names
        return [
            *diagnostics.heywood(factors.uniquenesses, names),
            *super().findings(),
            *diagnostics.factor_correlation(factors.correlation, factors.names),
        ]

    def posterior(self, values: Array, scoring: Scoring) -> Posterior:
        margins = self.margins
        if isinstance(margins, Ordinal):
            return self.pattern_posterior(values, scoring)
        if margins.mean_assumed:
            announce(self._off_center(values, margins))
        values, findings = within_range(values, *self._range(margins), self.codebook.names, scoring.handle_unknown)
        announce(findings)
        with one_blas_thread():
            return gaussian_posterior(values, margins.mean, margins.scale, *self._matrices())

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
        return pattern_posterior(codes, cuts, *self._matrices(), scoring.workers)

    def expected_answers(self, scores: Array) -> Array:
        common = scores @ self.factors.loadings.T
        if isinstance(self.margins, Continuous):
            return self.margins.mean + self.margins.scale * common
        levels, noise = padded(self.codebook.ordinal_levels()), np.sqrt(self.factors.uniquenesses)
        steps = zip(np.nan_to_num(np.diff(levels)).T, np.nan_to_num(self.margins.thresholds).T, strict=True)
        return levels[:, 0] + sum(step * ndtr((common - cut) / noise) for step, cut in steps)

    def draw(self, n_samples: int, rng: np.random.Generator) -> Array:
        loadings = self.factors.loadings @ square_root(self.factors.correlation)
        responses = rng.standard_normal((n_samples, loadings.shape[1])) @ loadings.T
        responses += rng.standard_normal(responses.shape) * np.sqrt(self.factors.uniquenesses)
        if isinstance(self.margins, Continuous):
            return self.margins.mean + self.margins.scale * responses
        return self.codebook.decode(np.sum([responses > cut for cut in self.margins.thresholds.T], axis=0))
