"""One model in several populations."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from ...core.arrays import Array
from ...core.checks import at_most, check_option
from ...core.findings import listing
from ...core.optimize import Starts
from ...core.types import Data, Label, Labelled, Labels, RandomState, Reverse, Vector
from ...core.workers import Workers, one_blas_thread
from ...data.answers.frames import MAX_ITEMS
from ...data.answers.matching import item_named
from ...data.answers.population_column import read_populations
from ...data.arguments.groups import check_agreement, read_counts, read_item_groups
from ...estimation.engine.invariance import LEVELS
from ...estimation.rotation.solutions import SALIENT
from ...models.populations.graded_problem import GradedProblem
from ...models.populations.level_fit import populations_fit
from ...models.populations.linear_problem import LinearProblem, check_ordinal_size
from ...models.populations.populations_fit import PopulationsFit
from ...models.populations.problem import Problem
from ...reporting.error_records import StandardErrors
from ...reporting.omega import is_raw
from ...reporting.summary import Summary
from ...reporting.summary_errors import Errors
from .access import optional_rows
from .base import BifactorEstimator
from .confirmatory import ConfirmatoryBifactor
from .correlated import CorrelatedFactors
from .graded_irt import GradedBifactorIRT
from .linear_base import LinearEstimator
from .second_order import SecondOrderFactors
from .settings import changed_since

# The linear methods that can test whether means or thresholds are equal, each with its kind of correlation.
TESTED_METHODS = (("ml", "pearson"), ("mlr", "pearson"), ("wlsmv", "polychoric"))


class MultiGroupBifactor(BifactorEstimator):
    """Fit one model to several populations, with its items' parameters held equal as far as `invariance` says.

    The reference's factors have mean 0 and variance 1, and all scores are on that scale.

    Parameters
    ----------
    estimator : ConfirmatoryBifactor, CorrelatedFactors, SecondOrderFactors or GradedBifactorIRT
        With its groups given. A linear one has method "ml", "mlr" or "wlsmv". It is not itself fitted.
    by : column name
        X's column of populations; its position if X is an array. All other columns are items.
    invariance : {"configural", "thresholds", "metric", "scalar", "strict"}, default="scalar"
        Equal in all populations: nothing; thresholds (WLSMV only); loadings too, which frees the factors' variances;
        intercepts too, which frees their means; error variances too (not for the graded model). Equal loadings include
        the second-order ones.
    free : list of item names, default=()
        Items whose parameters may differ all the same: partial invariance.
    reference : label, optional
        By default the first population in sorted order whose label does not stand for no answer.

    Attributes
    ----------
    populations_ : list
        In sorted order.
    factor_means_, factor_variances_ : DataFrame of shape (n_populations, n_factors)
        0 and 1 at a level that does not free them. Under WLSMV, binary items do not determine the variances at the
        metric level, which are then NaN.
    first_order_means_ : DataFrame
        Of a second-order model, where these are identified and the split in ``factor_means_`` is a convention.

    Notes
    -----
    ``loadings_`` and the estimator's other attributes are the reference's. ``log_likelihood_``, ``n_parameters_`` and
    ``fit_statistics()`` are of all populations together.

    Examples
    --------
    >>> from bifactor_sklearn import CorrelatedFactors, MultiGroupBifactor
    >>> from bifactor_sklearn.datasets import load_holzinger_swineford
    >>> tests = load_holzinger_swineford()
    >>> X = tests.data.iloc[:, :19].join(tests.people["school"])
    >>> model = MultiGroupBifactor(CorrelatedFactors(tests.item_groups[:19]), by="school").fit(X)
    >>> print(model.factor_means_.loc["Pasteur", "verbal"].round(1))
    -0.7
    """

    estimator: BifactorEstimator
    by: Label
    invariance: str
    free: Collection[Label]
    reference: Label

    populations_: list[Label]
    factor_means_: pd.DataFrame
    factor_variances_: pd.DataFrame
    _fit: PopulationsFit

    def __init__(
        self,
        estimator: BifactorEstimator,
        by: Label,
        *,
        invariance: str = "scalar",
        free: Collection[Label] = (),
        reference: Label = None,
    ) -> None:
        self._store_parameters(locals())

    def _parameter_holder(self) -> BifactorEstimator:
        return self.estimator

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = (
            hasattr(self.estimator, "get_params") and get_tags(self.estimator).input_tags.categorical
        )
        return tags

    def _check_parameters(self) -> None:
        inner = self.estimator
        _check_given(inner)
        inner._check_parameters()
        check_option("invariance", self.invariance, LEVELS)
        linear = inner if isinstance(inner, LinearEstimator) else None
        if linear and (linear.method, linear.correlation) not in TESTED_METHODS:
            raise ValueError(
                "Several populations need a method with a test of equal means and thresholds, which "
                f"method={linear.method!r} on {linear.correlation} correlations has not. Use method='ml' or 'mlr', or "
                "method='wlsmv' with correlation='polychoric'."
            )
        if self.invariance == "thresholds" and not (linear and linear.method == "wlsmv"):
            raise ValueError(
                "invariance='thresholds' is a step of WLSMV alone. Use 'metric', or 'scalar' for equal intercepts."
            )
        if self.invariance == "strict" and not linear:
            raise ValueError(
                "The graded model has no error variances to hold equal, so invariance='scalar' is its last level."
            )
        if isinstance(self.free, str | Mapping) or not isinstance(self.free, Collection):
            raise ValueError(f"free must be a list of item names; got {self.free!r}.")

    def _problem(self, X: Data, sample_weight: Vector | None, starts: Starts) -> Problem:
        """The populations in X, read and joined to the inner estimator's kind of model."""
        inner = self.estimator
        ordinal = get_tags(self).input_tags.categorical
        if hasattr(X, "shape") and len(X.shape) == 2:
            inner._check_width(X.shape[1] - 1)
        populations = read_populations(X, self.by, self.reference, sample_weight, inner.reverse, ordinal)
        starts.workers.say(f"fitting {len(populations.labels)} populations")
        if isinstance(inner, LinearEstimator):
            if ordinal:
                check_ordinal_size(len(populations.pooled.names), len(populations.labels))
            quiet = replace(starts, workers=Workers())
            return LinearProblem(populations, inner.method, lambda sample: inner._fit_sample(sample, quiet), starts)
        grouping = read_item_groups(inner.item_groups, populations.pooled.names)
        check_agreement(inner.n_group_factors, grouping)
        return GradedProblem(
            populations, grouping, inner.link, inner.item_model == "rating_scale", inner.n_quadrature, starts
        )

    def _free_items(self, names: list[str]) -> Array:
        """The items (J,) that the parameter `free` exempts from invariance."""
        listed = [item_named(label, names, "free") for label in at_most("free", self.free, MAX_ITEMS)]
        free = np.isin(names, listed)
        if free.all():
            raise ValueError(
                "free names every item, which leaves nothing to link the populations. Use invariance='configural'."
            )
        return free

    def _place(self, X: Data) -> int:
        """The position in X of the column of populations."""
        if hasattr(X, "columns"):
            return list(X.columns).index(self.by)
        return int(str(self.by)) % np.shape(X)[1]

    def fit(self, X: Data, y: object = None, sample_weight: Vector | None = None) -> "MultiGroupBifactor":
        """Fit the model to X, which has the items and the column `by`. If the call fails, the estimator stays as it
        was."""

        def method(starts: Starts) -> PopulationsFit:
            problem = self._problem(X, sample_weight, starts)
            exempt = self._free_items(problem.populations.pooled.names)
            return populations_fit(problem, self.invariance, exempt, self._place(X))

        self._check_parameters()
        return self._run(method, X)

    def _fitted(self) -> PopulationsFit:
        check_is_fitted(self)
        return self._fit

    def sample(self, n_samples: int = 1, random_state: RandomState = None) -> Labelled:
        """Simulate respondents, with the populations in their shares of the training data."""
        drawn = super().sample(n_samples, random_state)
        if isinstance(drawn, pd.DataFrame):
            return drawn
        return self._fitted().model.frame(drawn).to_numpy()

    def reliability(
        self, *, by: str = "factor", reverse: Reverse = "auto", scale: str = "standardized", population: Label = None
    ) -> pd.DataFrame:
        """Omega, ECV, H and the other indices within one `population`, which by default is the reference.

        The other parameters are those of the inner estimator's ``reliability``.
        """
        fit = self._fitted()
        return fit.within(fit.model.number(population)).scale().table(by, reverse, scale)

    def summary(
        self,
        *,
        cutoff: float = SALIENT,
        reverse: Reverse = "auto",
        scale: str = "standardized",
        errors: Errors = None,
        labels: Labels = None,
        population: Label = None,
    ) -> Summary:
        """The fit, the factors' means and variances, and the loadings and reliability of one `population`."""
        fit = self._fitted()
        number = fit.model.number(population)
        summary = fit.summary(type(self).__name__, cutoff, reverse, is_raw(scale), number)
        return fit.within(number).completed(summary, errors, labels)

    def standard_errors(
        self, X: Data | None = None, sample_weight: Vector | None = None, *, population: Label = None
    ) -> StandardErrors:
        """Of ``factor_means_`` and ``factor_variances_``, and of the standardized estimates of one `population`.

        Parameters
        ----------
        X, sample_weight
            The training data, which the model does not keep.
        population : label, optional
            By default the reference.
        """
        fit = self._fitted()
        number = fit.model.number(population)
        fit.training_rows(optional_rows(self, X, sample_weight), "The model keeps no answers")
        changed = changed_since(fit, self)
        if changed:
            raise ValueError(
                f"The parameters have changed since the fit ({listing(changed)}). Fit it again, or set them back."
            )
        with one_blas_thread():
            problem = self._problem(X, sample_weight, replace(self._starts(), seed=fit.seed))
            return fit.standard_errors(problem, number)


def _has_given_factors(estimator: BifactorEstimator) -> bool:
    """Whether the estimator neither learns nor rotates its factors."""
    if isinstance(estimator, GradedBifactorIRT):
        return estimator.item_groups is not None or read_counts(estimator.n_group_factors) == [0]
    if isinstance(estimator, CorrelatedFactors):
        return not estimator.cross_loadings
    return isinstance(estimator, ConfirmatoryBifactor | SecondOrderFactors)


def _check_given(estimator: object) -> None:
    if not isinstance(estimator, BifactorEstimator) or isinstance(estimator, MultiGroupBifactor):
        raise TypeError(
            f"estimator must be a bifactor estimator, such as ConfirmatoryBifactor(groups); got {estimator!r}."
        )
    if not _has_given_factors(estimator):
        raise ValueError(
            f"This {type(estimator).__name__} learns or rotates its factors, which would not be the same in every "
            "population. Fit it first, and give its item_groups_ to ConfirmatoryBifactor, CorrelatedFactors, "
            "SecondOrderFactors or GradedBifactorIRT(item_groups=...)."
        )
