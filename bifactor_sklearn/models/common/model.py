"""What any model of the answers holds and can do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.findings import Finding
from ...core.types import Data
from ...core.workers import Workers
from ...data.answers.categories import category_counts, encode, padded
from ...data.answers.codebook import Codebook
from ...data.answers.fingerprint import Fingerprint
from ...data.answers.overlap import Overlap
from ...estimation.rotation.solutions import Arrangement
from ...estimation.scoring.posterior import Posterior
from ...reporting import diagnostics, keying
from ...reporting.omega import Scale
from ...reporting.summary import Summary
from .factors import Factors

M = TypeVar("M", bound="Model")


@dataclass(frozen=True, eq=False)
class Continuous:
    """Answers are ``mean + scale * response``, for a standardized response."""

    mean: Array
    scale: Array
    mean_assumed: bool = False  # a matrix came with no means, so they are zero


@dataclass(frozen=True, eq=False)
class Ordinal:
    """Answers say between which `thresholds` (J, m - 1), padded with NaN, a standardized response lies."""

    thresholds: Array


@dataclass(frozen=True)
class Scoring:
    """The estimator's parameters that still apply after the fit."""

    handle_unknown: str = "nearest"
    workers: Workers = field(default_factory=Workers)


@dataclass(frozen=True, eq=False)
class Model(ABC):
    """Its methods take answers as `read` gives them."""

    codebook: Codebook
    factors: Factors
    margins: Continuous | Ordinal

    @abstractmethod
    def posterior(self, values: Array, scoring: Scoring) -> Posterior:
        """Factor scores, and the model's own `likelihood` of each row."""

    @abstractmethod
    def pattern_posterior(self, values: Array, scoring: Scoring) -> Posterior:
        """As `posterior`, with the probability of the response pattern for a likelihood."""

    @abstractmethod
    def expected_answers(self, scores: Array) -> Array: ...

    @abstractmethod
    def draw(self, n_samples: int, rng: np.random.Generator) -> Array: ...

    @property
    def n_items(self) -> int:
        return len(self.codebook.names)

    @property
    def likelihood(self) -> str:
        return "pattern" if isinstance(self.margins, Ordinal) else "density"

    @property
    def categories(self) -> list[Array] | None:
        return self.codebook.categories() if isinstance(self.margins, Ordinal) else None

    @property
    def n_columns(self) -> int:
        return self.n_items

    def read(self, X: Data) -> Array:
        return self.codebook.read(X)

    def answers(self, values: Array) -> Array:
        """The columns that are items."""
        return values[:, : self.n_items]

    def frame(self, values: Array) -> pd.DataFrame:
        return self.codebook.frame(values)

    def reflected(self: M, signs: Array) -> M:
        """The same model, with the factors that have a sign of -1 turned over."""
        turn, factors = Arrangement(np.arange(len(signs)), signs), self.factors
        turned = replace(
            factors, loadings=turn.columns(factors.loadings), correlation=turn.correlation(factors.correlation)
        )
        return replace(self, factors=turned)

    def total(self, values: Array, weights: Array, scoring: Scoring, pattern: bool = False) -> float:
        """The log-likelihood of weighted rows."""
        if not weights.all():
            values, weights = values[weights > 0], weights[weights > 0]
        posterior = self.pattern_posterior(values, scoring) if pattern else self.posterior(values, scoring)
        return float(posterior.log_likelihood @ weights)

    def fingerprint(self, values: Array, weights: Array) -> Fingerprint | None:
        """What a fit to these rows would have recorded; None if this model cannot have come from them."""
        if not (np.fmin.reduce(values, axis=0) < np.fmax.reduce(values, axis=0)).all():
            return None
        if isinstance(self.margins, Continuous):
            return Fingerprint.of_overlap(Overlap.of(values, weights))
        codes, unknown = encode(values, self.codebook.ordinal_levels(), self.codebook.names, "nearest")
        counts = category_counts(codes, weights, self.margins.thresholds.shape[1] + 1)
        return None if unknown else Fingerprint.of_codes(codes, weights, counts)

    def findings(self) -> list[Finding]:
        """What is doubtful in the estimates, whatever the model and however they were found."""
        factors, names = self.factors, self.codebook.names
        if not factors.general:
            return keying.own_directions(factors.loadings, factors.homes, self.codebook.key, names, factors.names)
        flat = factors.without_layers()
        return [
            *diagnostics.general_factor(factors.loadings, factors.uniquenesses, names),
            *keying.direction(flat.loadings, flat.members, self.codebook.key, names, flat.names),
        ]

    def scale(self) -> Scale:
        """What reliability is computed from."""
        factors = self.factors
        thresholds = self.margins.thresholds if isinstance(self.margins, Ordinal) else None
        levels = padded(self.codebook.ordinal_levels()) if isinstance(self.margins, Ordinal) else None
        return Scale(
            factors.loadings,
            factors.correlation,
            factors.members,
            factors.homes,
            self.codebook.names,
            factors.names,
            thresholds,
            self.codebook.key,
            factors.errors,
            factors.general,
            deviations=self.margins.scale if isinstance(self.margins, Continuous) else None,
            steps=None if levels is None else np.nan_to_num(np.diff(levels)),
            n_layers=0 if factors.layers is None else factors.layers.count,
            n_crossing=factors.n_crossing,
        )

    def summarized(self, summary: Summary) -> Summary:
        """With whatever this kind of model has to add."""
        return summary

    def by_item(self, values: Array, columns: list[str] | range | None = None) -> pd.DataFrame:
        """A table with a row for each item and, by default, a column for each factor."""
        return pd.DataFrame(values, self.codebook.names, self.factors.names if columns is None else columns)

    def by_factor(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, self.factors.names, self.factors.names)
