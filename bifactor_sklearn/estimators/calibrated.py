"""What a graded model can do once it has item parameters, whether fitted or given."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._arrays import Array, blocks, standardize
from .._workers import one_blas_thread
from ..inputs.categories import padded
from ..irt import curves
from ..irt.errors import standard_errors
from ..irt.items import Items
from ..irt.likelihood import MarginalLikelihood
from ..irt.limited import MOST_STATISTICS, Margins, limited_information
from ..irt.parametrization import Parametrization
from ..irt.quadrature import Grid
from ..report.diagnostics import LEARNED_STRUCTURE
from ..report.errors import StandardErrors
from ..report.statistics import chi_square_indices, root_mean_square
from ..scoring.posterior import Posterior
from .base import BifactorEstimator

SCORING_ROWS = 2**14
FEWEST_COMPLETE = 50
NO_DATA = "This model was built from known item parameters, so it has no data of its own"


class CalibratedModel(BifactorEstimator):
    """Base of `GradedBifactorIRT`: everything but finding the parameters."""

    slopes_: Array
    intercepts_: Array
    n_quadrature_: Array

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True
        return tags

    def _items(self) -> Items:
        check_is_fitted(self)
        return Items.from_matrices(self.slopes_, self.intercepts_, self.item_groups_, self._record["link"])

    def _parametrization(self) -> Parametrization:
        sizes = np.array([len(found) for found in self._record["levels"]])
        return Parametrization(self.item_groups_, sizes, self._items().link, self._record["rating_scale"])

    def _posterior(self, values: Array) -> Posterior:
        codes, items, grid = self._codes(values), self._items(), Grid(self.n_quadrature_)
        parts = [
            MarginalLikelihood(codes[rows], np.empty(0), items, grid, self._workers()).posterior(items)
            for rows in blocks(len(codes), SCORING_ROWS)
        ]
        return Posterior.join(parts)

    def _expected_answers(self, scores: Array) -> Array:
        return curves.expected_values(self._items(), scores, padded(self._record["levels"]))

    def _draw(self, n_samples: int, rng: np.random.Generator) -> Array:
        codes = curves.draw_codes(self._items(), n_samples, rng)
        return padded(self._record["levels"])[np.arange(self.n_features_in_), codes]

    def _describe(self) -> str:
        kind = "rating scale" if self._record["rating_scale"] else "graded"
        source = "marginal maximum likelihood" if "moments" in self._record else "known item parameters"
        learned = "; groups learned from the data" * hasattr(self, "solutions_")
        return f"{kind} {self._record['link']} model, from {source}{learned}"

    def _read_theta(self, theta: Any) -> Array:
        if np.ndim(theta) > 1:
            return self._read_scores(theta)
        values = np.atleast_1d(np.asarray(theta, dtype=float))
        if not np.isfinite(values).all():
            raise ValueError("theta must hold finite factor values.")
        return values

    def category_probabilities(self, theta: Any) -> Array:
        """The probability of each category of each item (Gibbons et al., equations 4 and 9).

        Parameters
        ----------
        theta : array-like of shape (n,) or (n, 1 + n_group_factors_)
            Values of the general factor, with the group factors averaged out, or of all factors.

        Returns
        -------
        ndarray of shape (n, n_items, n_categories)
            In the order of ``categories_``, padded with zeros.
        """
        return curves.curves(self._items(), self._read_theta(theta))[0].transpose(2, 0, 1)

    def item_information(self, theta: Any) -> Array:
        """Fisher information (n, n_items) of each item alone about the general factor; `theta` as above."""
        return curves.item_information(self._items(), self._read_theta(theta))

    def test_information(self, theta: Any) -> Array:
        """Information (n,) of the whole test about the general factor, allowing for the unknown group factors.

        Items of one group repeat each other, so this is usually less than the sum of `item_information`. The
        posterior variance of the general factor is about ``1 / (1 + information)``.
        """
        return curves.general_information(self._items(), self._read_theta(theta))

    def _stored(self, key: str) -> Any:
        check_is_fitted(self)
        if key not in self._record:
            raise ValueError(f"{NO_DATA}. Fit a model to answers for this.")
        return self._record[key]

    def category_proportions(self) -> pd.DataFrame:
        """Observed and expected proportions by item and category, as in Table 2 of Gibbons et al.

        ``attrs["rmse"]`` is the root mean square of their differences.
        """
        counts = self._stored("counts")
        present = ~np.isnan(padded(self._record["levels"]))
        pairs = [
            (name, value) for name, found in zip(self.item_names_, self.categories_, strict=True) for value in found
        ]
        observed = (counts / counts.sum(axis=1, keepdims=True))[present]
        expected = curves.marginal_proportions(self._items())[present]
        index = pd.MultiIndex.from_tuples(pairs, names=["item", "category"])
        table = pd.DataFrame({"observed": observed, "expected": expected}, index)
        table.attrs["rmse"] = root_mean_square(observed - expected)
        return table

    def _score_correlations(self) -> Array:
        """Of the category numbers in the complete rows; NaN for an item that does not vary among them."""
        _, proportions, products = self._stored("moments")
        mean = proportions @ np.arange(proportions.shape[1])
        covariance = products - np.outer(mean, mean)
        constant = np.diag(covariance) < 1e-12
        return np.where(constant | constant[:, None], np.nan, standardize(covariance + np.diag(constant))[0])

    def residual_correlations(self) -> pd.DataFrame:
        """Observed minus expected Pearson correlations of the category numbers, among the complete rows."""
        observed = self._score_correlations()
        return self._frame(observed - standardize(Margins(self._items()).score_covariance())[0], self.item_names_)

    def _test(self) -> tuple[dict[str, float], str]:
        if "moments" not in self._record:
            return {}, f"{NO_DATA} to test."
        n_complete, proportions, products = self._record["moments"]
        n_items, name = self.n_features_in_, "M2" if proportions.shape[1] == 2 else "C2"
        n_pairs = n_items * (n_items - 1) // 2
        if n_complete < FEWEST_COMPLETE:
            return (
                {},
                f"{name} is not defined: it needs {FEWEST_COMPLETE} rows with no gap, and there are {n_complete:g}.",
            )
        if n_pairs + np.isfinite(self.intercepts_).sum() > MOST_STATISTICS:
            return (
                {},
                f"{name} was not computed: {n_items} items give more than {MOST_STATISTICS:,} margins to compare.",
            )
        margins, below = Margins(self._items()), np.tril_indices(n_items, -1)
        observed = self._score_correlations()[below]
        values = {"srmr": root_mean_square(observed - standardize(margins.score_covariance())[0][below])}
        try:
            statistic, values["df"] = limited_information(margins, self._parametrization(), proportions, products)
        except np.linalg.LinAlgError:
            return values, f"{name} is not defined: the margins' covariance is singular, as with a near-empty category."
        if values["df"] <= 0:
            return values, f"{name} is not defined: the model has as many parameters as there are margins to compare."
        baseline = n_complete * np.nansum(observed**2)
        values |= chi_square_indices(n_complete * statistic, values["df"], baseline, n_pairs, n_complete)
        note = f"The chi-square is the limited-information statistic {name}, from the items' margins and pairs"
        if n_complete < self.n_samples_:
            note += f" in the {n_complete:,.10g} complete rows, which assumes that gaps fall completely at random"
        return values, note + "."

    def standard_errors(self, X: Any = None, sample_weight: Any = None) -> StandardErrors:
        """Standard errors of slopes, intercepts, loadings and thresholds, from the observed information.

        This costs one pass over the data for each parameter.

        Parameters
        ----------
        X, sample_weight
            The training data, which the model does not keep.
        """
        self._stored("moments")
        values, weights = self._training_rows(X, sample_weight, "The model keeps no answers")
        items, model = self._items(), self._parametrization()
        with one_blas_thread():
            slopes, intercepts, loadings, thresholds, psi = standard_errors(
                self._codes(values), weights, items, model, self._workers()
            )
        note = f"From the observed information. {LEARNED_STRUCTURE * hasattr(self, 'solutions_')}".strip()
        steps = range(1, intercepts.shape[1] + 1)
        return self._labelled_errors(
            items.widen(loadings),
            np.zeros_like(self.factor_correlation_),
            psi,
            note,
            slopes=self._frame(items.widen(slopes)),
            intercepts=self._frame(intercepts, steps),
            thresholds=self._frame(thresholds, steps),
        )
