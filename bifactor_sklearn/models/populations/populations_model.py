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
    """Its own factors and margins are the reference's. Rows have their population's number as a last column.

    Each of `models` is standardized within its population, whose factors have `means` and `spreads` (P, K) on the
    reference's scale.
    """

    by: Label
    place: int  # of that column in X
    labels: list[Label]
    reference: int
    models: list[Model]
    means: Array
    spreads: Array
    shares: Array

    @property
    def base(self) -> Model:
        return self.models[self.reference]

    @property
    def n_columns(self) -> int:
        return self.n_items + 1

    def by_population(self, values: Array, columns: list[str] | None = None) -> pd.DataFrame:
        index = pd.Index(self.labels, name=str(self.by), tupleize_cols=False)
        return pd.DataFrame(values, index, self.factors.names if columns is None else columns)

    @property
    def mean_table(self) -> pd.DataFrame:
        return self.by_population(self.means)

    @property
    def variance_table(self) -> pd.DataFrame:
        return self.by_population(self.spreads**2)

    @property
    def first_order_table(self) -> pd.DataFrame | None:
        means = first_order_means(self.base, self.means)
        return self.by_population(means, self.factors.names[1:]) if means.size else None

    def number(self, label: Label) -> int:
        """Of a population; of the reference for None."""
        if label is not None and label not in self.labels:
            raise ValueError(f"population={label!r} is not among {listing(map(repr, self.labels))}.")
        return self.reference if label is None else self.labels.index(label)

    def read(self, X: Data) -> Array:
        items, column = split_column(X, self.by if hasattr(X, "columns") else self.place)
        return np.column_stack([self.codebook.read(items), population_numbers(column, self.labels)])

    def frame(self, values: Array) -> pd.DataFrame:
        frame = self.codebook.frame(self.answers(values))
        frame.insert(self.place, self.by, [self.labels[int(number)] for number in values[:, -1]])
        return frame

    def _joined(self, values: Array, score: Callable[[Model, Array], Posterior]) -> Posterior:
        result = Posterior(np.empty(len(values)), *np.empty((2, len(values), self.means.shape[1])))
        for g in np.unique(values[:, -1]).astype(int).tolist():
            rows = values[:, -1] == g
            own, spreads = score(self.models[g], self.answers(values[rows])), self.spreads[g]
            result.put(rows, Posterior(own.log_likelihood, self.means[g] + spreads * own.means, spreads * own.stds))
        return result

    def posterior(self, values: Array, scoring: Scoring) -> Posterior:
        return self._joined(values, lambda model, rows: model.posterior(rows, scoring))

    def pattern_posterior(self, values: Array, scoring: Scoring) -> Posterior:
        return self._joined(values, lambda model, rows: model.pattern_posterior(rows, scoring))

    def expected_answers(self, scores: Array) -> Array:
        return self.base.expected_answers(scores)

    def draw(self, n_samples: int, rng: np.random.Generator) -> Array:
        values = np.empty((n_samples, self.n_columns))
        values[:, -1] = rng.choice(len(self.models), n_samples, p=self.shares)
        for g, model in enumerate(self.models):
            rows = values[:, -1] == g
            values[rows, :-1] = model.draw(int(rows.sum()), rng)
        return values


def first_order_means(model: Model, means: Array) -> Array:
    """Of a second-order model, from the means (..., K) of its Schmid-Leiman form; none for any other."""
    if not isinstance(model, LinearModel) or model.second_order is None:
        return means[..., :0]
    through = model.second_order.second_order
    return means[..., :1] * through + means[..., 1:] * np.sqrt(np.maximum(1 - through**2, 0.0))
