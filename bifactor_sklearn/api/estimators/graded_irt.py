"""Full-information item bifactor analysis of graded responses."""

import numpy as np
import pandas as pd
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ...core.arrays import Array
from ...core.checks import check_count, check_flag, check_option
from ...core.optimize import Starts
from ...core.types import Auto, Categories, Data, GroupCount, ItemGroups, Key, Matrix, RandomState, Reverse, Vector
from ...core.workers import one_blas_thread
from ...data.answers.answers import Answers
from ...data.arguments.calibration import read_calibration
from ...data.arguments.groups import read_item_groups
from ...estimation.graded.items import LINKS
from ...estimation.graded.parametrization import ITEM_MODELS
from ...models.graded.calibrating import fit_given_groups, fit_learned_groups, graded_sample, known_parameters
from ...models.graded.graded_fit import GradedFit
from ...models.graded.item_tables import dependence_table, item_fit_table, person_fit_table, score_table
from ...reporting.error_records import StandardErrors
from .access import optional_rows, read_rows, read_scores, read_weighted, scoring_of
from .base import BifactorEstimator
from .docstrings import with_shared_docs
from .salient_pattern import salient_pattern

# The fewest quadrature nodes for each factor that a user may ask for.
MIN_QUADRATURE_NODES = 5


@with_shared_docs
class GradedBifactorIRT(BifactorEstimator):
    """The graded bifactor item response model of Gibbons et al. (2007), with given or learned groups.

    For item j, ``P(answer above the t-th category) = F(intercepts_[j, t] + slopes_[j] @ theta)``, where theta holds
    independent standard normal factors and F is given by `link`. The model is fitted by marginal maximum likelihood,
    whose integral has only two dimensions however many groups there are. Items may be binary, and may differ in their
    numbers of categories.

    Parameters
    ----------
    {n_group_factors}
    {item_groups}
        If this is left out, the groups are learned from the data, with at least three items in each.
    allow_ungrouped : bool, default=False
        Whether an item may load on the general factor alone, where BIC favours that. A model with a single group factor
        is then possible.
    item_model : {"graded", "rating_scale"}, default="graded"
        Samejima's graded model, or Muraki's rating scale model, in which all items share the distances between their
        categories.
    link : {"probit", "logit"}, default="probit"
        Whether F is the normal or the logistic distribution function.
    n_quadrature : int or "auto", default="auto"
        The number of equally spaced quadrature nodes for each factor. "auto" uses as many as the slopes need. Either
        way, the result is checked on a finer grid.
    {common_parameters}

    Attributes
    ----------
    {common_attributes}
    {pattern_attribute}
    slopes_ : ndarray of shape (n_items, 1 + n_group_factors_)
        The items' discriminations, with the general factor first.
    intercepts_ : ndarray of shape (n_items, n_categories - 1)
        The intercepts, padded with NaN for an item with fewer categories. In the rating scale model, each row is the
        item's own intercept, which is the row's mean, plus the steps that all items share.
    marginal_reliability_ : ndarray of shape (1 + n_group_factors_,)
        For each factor, one minus its mean posterior variance over the rows that the model was fitted to.
    n_quadrature_ : ndarray of shape (1 + n_group_factors_,)
        The number of nodes for each factor that is behind ``log_likelihood_`` and all scores.
    solutions_ : list of Solution
        Only with learned groups: the partitions of the items that were compared, best first. A solution's ``value`` is
        its deviance per respondent.

    Examples
    --------
    >>> from bifactor_sklearn import GradedBifactorIRT
    >>> from bifactor_sklearn.datasets import load_conspiracist_beliefs
    >>> survey = load_conspiracist_beliefs()
    >>> model = GradedBifactorIRT(item_groups=survey.item_groups, link="logit").fit(survey.data)
    >>> round(model.log_likelihood_)
    -43189
    """

    n_group_factors: GroupCount
    item_groups: ItemGroups
    allow_ungrouped: bool
    item_model: str
    link: str
    n_quadrature: int | Auto

    slopes_: Array
    intercepts_: Array
    categories_: list[Array]
    n_quadrature_: Array
    _fit: GradedFit

    pattern_ = property(salient_pattern)

    def __init__(
        self,
        n_group_factors: GroupCount = "auto",
        *,
        item_groups: ItemGroups = None,
        allow_ungrouped: bool = False,
        item_model: str = "graded",
        link: str = "probit",
        n_quadrature: int | Auto = "auto",
        reverse: Key = None,
        max_iter: int = 500,
        tol: float = 1e-5,
        handle_unknown: str = "nearest",
        random_state: RandomState = 0,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self._store_parameters(locals())

    @classmethod
    def from_parameters(
        cls,
        slopes: Matrix,
        intercepts: Matrix,
        *,
        link: str,
        categories: Categories = None,
        handle_unknown: str = "error",
    ) -> "GradedBifactorIRT":
        """Build a model from known item parameters, such as a published calibration, ready to score new people.

        Parameters
        ----------
        slopes : array-like or DataFrame of shape (n_items, n_factors)
            The general factor comes first, and each row has at most one other slope. The labels of a DataFrame name the
            items and the factors.
        intercepts : array-like of shape (n_items, n_categories - 1)
            The intercepts for the probability of answering above each category. They decrease along each row, and are
            padded with NaN for an item with fewer categories.
        link : {"probit", "logit"}
            The metric of the parameters. R's mirt reports them in the logit metric.
        categories : sequence, or one sequence for each item, optional
            The codes or labels of the answers, from lowest to highest. By default they are 0, 1, 2 and so on.
        handle_unknown : {"error", "nearest", "missing"}, default="error"
            What to do with any other answer. It is an error by default, as it usually means that `categories` is wrong.

        Returns
        -------
        GradedBifactorIRT
        """
        calibration = read_calibration(slopes, intercepts, categories)
        item_groups = [calibration.factor_names[group] if group > 0 else None for group in calibration.groups]
        model = cls(item_groups=item_groups, link=link, handle_unknown=handle_unknown)
        model._check_parameters()

        # A table without answers tells the estimator which columns to expect.
        names = calibration.names
        columns = pd.DataFrame(columns=names) if calibration.named else np.empty((1, len(names)))
        return model._run(lambda starts: known_parameters(calibration, link), columns)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_flag("allow_ungrouped", self.allow_ungrouped)
        check_option("item_model", self.item_model, ITEM_MODELS)
        check_option("link", self.link, LINKS)
        check_count("n_quadrature", self.n_quadrature, MIN_QUADRATURE_NODES, auto=True)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True
        return tags

    def _fit_answers(self, answers: Answers, starts: Starts) -> GradedFit:
        grouping = None
        if self.item_groups is not None:
            grouping = read_item_groups(self.item_groups, answers.names)
        is_rating_scale = self.item_model == "rating_scale"
        sample = graded_sample(answers, self.link, is_rating_scale, self.n_quadrature, starts)
        if grouping is None:
            fit = fit_learned_groups(sample, self.n_group_factors, self.allow_ungrouped, starts)
        else:
            fit = fit_given_groups(sample, grouping, self.n_group_factors, starts)
        return fit.with_findings(before=sample.findings)

    def _fitted(self) -> GradedFit:
        check_is_fitted(self)
        return self._fit

    def _read_theta(self, theta: Vector | Matrix) -> Array:
        """Return values (n,) of the general factor, or values (n, n_factors) of all the factors."""
        if np.ndim(theta) > 1:
            return read_scores(self, theta)
        values = np.atleast_1d(np.asarray(theta, dtype=float))
        if not np.isfinite(values).all():
            raise ValueError("theta must hold finite factor values.")
        return values

    def category_probabilities(self, theta: Vector | Matrix) -> Array:
        """Compute the probability of each category of each item (Gibbons et al. 2007, equations 4 and 9).

        Parameters
        ----------
        theta : array-like of shape (n,) or (n, 1 + n_group_factors_)
            Values of the general factor alone, with the group factors averaged out, or of all the factors.

        Returns
        -------
        ndarray of shape (n, n_items, n_categories)
            The probabilities in the order of ``categories_``, padded with zeros for an item with fewer categories.
        """
        return self._fitted().model.category_probabilities(self._read_theta(theta))

    def item_information(self, theta: Vector | Matrix) -> Array:
        """Compute the Fisher information that each item, taken alone, gives about the general factor.

        Parameters
        ----------
        theta : array-like of shape (n,) or (n, 1 + n_group_factors_)
            Values of the general factor alone, with the group factors averaged out, or of all the factors.

        Returns
        -------
        ndarray of shape (n, n_items)
        """
        return self._fitted().model.item_information(self._read_theta(theta))

    def test_information(self, theta: Vector | Matrix) -> Array:
        """Compute the whole test's information about the general factor, allowing for the unknown group factors.

        The items of one group partly repeat each other, so this is usually less than the sum of `item_information`.

        Parameters
        ----------
        theta : array-like of shape (n,) or (n, 1 + n_group_factors_)
            Values of the general factor alone, with the group factors averaged out, or of all the factors.

        Returns
        -------
        ndarray of shape (n,)
            The information. The posterior variance of the general factor is about ``1 / (1 + information)``.
        """
        return self._fitted().model.test_information(self._read_theta(theta))

    def category_proportions(self) -> pd.DataFrame:
        """Compare the observed and expected proportions of answers, as in Table 2 of Gibbons et al. (2007).

        Returns
        -------
        DataFrame
            The proportions by item and category. ``attrs["rmse"]`` is the root mean square of their differences.
        """
        return self._fitted().category_proportions()

    def standard_errors(self, X: Data | None = None, sample_weight: Vector | None = None) -> StandardErrors:
        """Compute standard errors of the slopes, intercepts, loadings and thresholds, from the observed information.

        Parameters
        ----------
        X, sample_weight : array-like
            The answers and any weights that were passed to `fit`. The model does not keep them.

        Returns
        -------
        StandardErrors
            Tables that are labelled and shaped like the fitted attributes.
        """
        fit = self._fitted()
        rows = optional_rows(self, X, sample_weight)
        return fit.standard_errors(rows, scoring_of(self).workers)

    def item_fit(self, X: Data, sample_weight: Vector | None = None) -> pd.DataFrame:
        """Test by S-X2 whether respondents with the same sum score answer each item as the model expects.

        The test uses the respondents who answered the same set of items as many others did, which as a rule means the
        complete rows.

        Parameters
        ----------
        X, sample_weight : array-like
            The answers and, optionally, their frequency weights, in the form that `fit` takes.

        Returns
        -------
        DataFrame
            A row for each item, with ``chi2``, ``df``, ``p_value``, Holm's ``p_adjusted``, ``rmsea`` for the size of
            the misfit, and the number ``n`` of respondents used. ``attrs["note"]`` says how many were left out.
        """
        with one_blas_thread():
            fit = self._fitted()
            values, weights = read_weighted(self, X, sample_weight)
            return item_fit_table(fit, values, weights, scoring_of(self))

    def local_dependence(self, X: Data, sample_weight: Vector | None = None) -> pd.DataFrame:
        """Test, for each pair of items, whether they share more than the factors explain.

        Parameters
        ----------
        X, sample_weight : array-like
            The answers, any of which may be missing, and optionally their frequency weights.

        Returns
        -------
        DataFrame of shape (n_items, n_items)
            Statistics that are standard normal under the model, and positive for a pair that goes together more than it
            should. An entry is 0 where the slopes absorb any dependence, as within a group of three items, and NaN
            where fewer than 20 respondents answered both items. Because there are so many pairs, look only at values
            beyond 4, and see `residual_correlations` for the size of the dependence.
        """
        with one_blas_thread():
            fit = self._fitted()
            values, weights = read_weighted(self, X, sample_weight)
            return dependence_table(fit, values, weights, scoring_of(self))

    def person_fit(self, X: Data) -> pd.DataFrame:
        """Measure how unlikely each respondent's answers are for someone with their factor scores.

        Random or careless answers are unlikely in this sense. The same answer to every item may fit perfectly well.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_items)

        Returns
        -------
        DataFrame
            A row for each respondent, with X's index. ``n_answered`` counts the answers. ``z`` is standard normal under
            the model and negative for misfit, and ``p_value`` is its lower tail probability. Both are NaN for a
            respondent with fewer than three answers.
        """
        with one_blas_thread():
            table = person_fit_table(self._fitted().model, read_rows(self, X), scoring_of(self))
        return table.set_axis(X.index) if isinstance(X, pd.DataFrame) else table

    def score_table(self, *, reverse: Reverse = "auto") -> pd.DataFrame:
        """Tabulate the general factor's score for each sum of a person's answers, for scoring by hand.

        Parameters
        ----------
        reverse : "auto", False or list of item names, default="auto"
            The items whose categories count backward in the sum; see `reliability`.

        Returns
        -------
        DataFrame
            A row for each sum of category numbers. These count from 0 along the scale that the items share, whether or
            not somebody chose every category of every item, and ``attrs["note"]`` lists them. A row has the sum's
            ``probability``, the general factor's posterior mean ``score`` and standard deviation ``std``, and the
            ``t_score``, which is 50 plus ten times the score.
        """
        with one_blas_thread():
            return score_table(self._fitted(), reverse)
