"""Several populations' models of the same items, with their factors on one scale."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...core.findings import listing
from ...core.types import Data, Label
from ...data.answers.population_column import population_numbers, split_column
from ...estimation.scoring.posterior import Posterior
from ..common.model import Model, Scoring
from ..linear.linear_model import LinearModel


@dataclass(frozen=True, eq=False)
class PopulationsModel(Model):
    """Its own factors and margins are the reference's. Rows (N, J + 1) have their population's number as a last
    column."""

    by: Label  # the column of populations
    place: int  # of that column in X
    labels: list[Label]  # of the populations
    reference: int
    models: list[Model]  # each standardized within its population
    means: Array  # (P, K) of the factors, on the reference's scale
    spreads: Array  # (P, K) their standard deviations on that scale
    shares: Array  # (P,) of the respondents
    arbitrary_scales: Array | None = None  # (K,) the factors whose `spreads` are a convention, if there are any

    @property
    def base(self) -> Model:
        """The reference's model."""
        return self.models[self.reference]

    @property
    def n_columns(self) -> int:
        return self.n_items + 1

    def by_population(self, values: Array, columns: list[str] | None = None) -> pd.DataFrame:
        """A table with a row for each population and, unless other `columns` are given, a column for each factor."""
        index = pd.Index(self.labels, name=str(self.by), tupleize_cols=False)
        return self.annotated(pd.DataFrame(values, index, self.factors.names if columns is None else columns))

    @property
    def mean_table(self) -> pd.DataFrame:
        return self.by_population(self.means)

    @property
    def variances(self) -> Array:
        """The factors' variances (P, K) on the reference's scale, with NaN for those that are only a convention."""
        return self.where_comparable(self.spreads**2)

    @property
    def variance_table(self) -> pd.DataFrame:
        return self.by_population(self.variances)

    def where_comparable(self, of_variances: Array) -> Array:
        """Values (P, K) that describe the factors' variances, with NaN where those cannot be compared."""
        if self.arbitrary_scales is None:
            return of_variances
        is_other = np.arange(len(self.labels)) != self.reference
        return np.where(np.outer(is_other, self.arbitrary_scales), np.nan, of_variances)

    @property
    def first_order_table(self) -> pd.DataFrame | None:
        """The means of the first-order factors, if this is a second-order model."""
        means = first_order_means(self.base, self.means)
        return self.by_population(means, self.factors.names[1:]) if means.size else None

    def number(self, label: Label) -> int:
        """The number of the population with this label, or of the reference if it is None."""
        if label is None:
            return self.reference
        if label not in self.labels:
            raise ValueError(f"population={label!r} is not among {listing(map(repr, self.labels))}.")
        return self.labels.index(label)

    def read(self, X: Data) -> Array:
        items, column = split_column(X, self.by if hasattr(X, "columns") else self.place)
        return np.column_stack([self.codebook.read(items), population_numbers(column, self.labels)])

    def frame(self, values: Array) -> pd.DataFrame:
        frame = self.codebook.frame(self.answers(values))
        frame.insert(self.place, self.by, [self.labels[int(number)] for number in values[:, -1]])
        return frame

    def posterior(self, values: Array, scoring: Scoring) -> Posterior:
        return self._score_by_population(values, lambda model, rows: model.posterior(rows, scoring))

    def pattern_posterior(self, values: Array, scoring: Scoring) -> Posterior:
        return self._score_by_population(values, lambda model, rows: model.pattern_posterior(rows, scoring))

    def _score_by_population(self, values: Array, score: Callable[[Model, Array], Posterior]) -> Posterior:
        """Score each row by its own population's model, and bring the scores to the reference's scale."""
        shape = (len(values), self.means.shape[1])
        joined = Posterior(np.empty(len(values)), np.empty(shape), np.empty(shape))
        for population in np.unique(values[:, -1]).astype(int).tolist():
            rows = values[:, -1] == population
            within = score(self.models[population], self.answers(values[rows]))
            scales = self.spreads[population]
            means = self.means[population] + scales * within.means
            joined.put(rows, Posterior(within.log_likelihood, means, scales * within.stds))
        return joined

    def expected_answers(self, scores: Array) -> Array:
        return self.base.expected_answers(scores)

    def draw(self, n_samples: int, rng: np.random.Generator) -> Array:
        values = np.empty((n_samples, self.n_columns))
        values[:, -1] = rng.choice(len(self.models), n_samples, p=self.shares)
        for population, model in enumerate(self.models):
            rows = values[:, -1] == population
            values[rows, :-1] = model.draw(int(rows.sum()), rng)
        return values


def has_only_first_order_means(model: Model) -> bool:
    """Whether this is a second-order model with no item on its second-order factor.

    That factor's mean then cannot be told from the means of the factors beneath it.
    """
    if not isinstance(model, LinearModel) or model.second_order is None:
        return False
    return not model.parameters().members[:, 0].any()


def first_order_means(model: Model, means: Array) -> Array:
    """The means (..., K - 1) of a second-order model's first-order factors, from the `means` (..., K) of its
    Schmid-Leiman form. Any other model has none."""
    if not isinstance(model, LinearModel) or model.second_order is None:
        return means[..., :0]
    paths = model.second_order.second_order
    disturbances = np.sqrt(np.maximum(1 - paths**2, 0.0))
    return means[..., :1] * paths + means[..., 1:] * disturbances
