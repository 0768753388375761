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
from .docstrings import documented
from .exploring_base import ExploringEstimator


@documented
class GradedBifactorIRT(ExploringEstimator):
    """The graded bifactor item response model of Gibbons et al. (2007), with given or learned groups.

    ``P(answer above the t-th category) = F(intercepts_[j, t] + slopes_[j] @ theta)``, with independent standard
    normal factors. It is fitted by marginal maximum likelihood, whose integral has two dimensions however many groups
    there are. Items may be binary and may differ in their numbers of categories.

    Parameters
    ----------
    {count}
    {groups}
        If left out, the groups are learned, with at least three items in each.
    allow_ungrouped : bool, default=False
        Let an item have no group, where BIC prefers that. One group factor is then possible.
    item_model : {"graded", "rating_scale"}, default="graded"
        Samejima's model, or Muraki's, in which all items share the distances between their categories.
    link : {"probit", "logit"}, default="probit"
    n_quadrature : int or "auto", default="auto"
        Equally spaced nodes for each factor. "auto" uses as many as the slopes need. Either way the result is checked
        on a finer grid.
    {common}

    Attributes
    ----------
    {attributes}
    {pattern}
    slopes_ : ndarray of shape (n_items, 1 + n_group_factors_)
    intercepts_ : ndarray of shape (n_items, n_categories - 1)
        Padded with NaN. In the rating scale model, each row is the item's intercept (its mean) plus the shared steps.
    marginal_reliability_ : ndarray of shape (1 + n_group_factors_,)
        One minus the mean posterior variance of each factor over the training rows.
    n_quadrature_ : ndarray of shape (1 + n_group_factors_,)
        The nodes behind ``log_likelihood_`` and all scores.
    solutions_ : list of Solution
        With learned groups: the partitions compared, best first. ``value`` is the deviance per respondent.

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
        self._store(locals())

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
        """A model with known item parameters, such as a published calibration, ready to score new people.

        Parameters
        ----------
        slopes : array-like or DataFrame of shape (n_items, n_factors)
            General factor first, with at most one other slope in each row. A DataFrame names the items and factors.
        intercepts : array-like of shape (n_items, n_categories - 1)
            Falling along each row, for the probability of answering above each category; padded with NaN.
        link : {"probit", "logit"}
            The metric of the parameters. R's mirt reports logit ones.
        categories : sequence, or one sequence for each item, optional
            The answers' codes or labels from lowest to highest. By default 0, 1, 2...
        handle_unknown : {"error", "nearest", "missing"}, default="error"
            With given parameters an unknown code usually means that `categories` is wrong.
        """
        given = read_calibration(slopes, intercepts, categories)
        labels = [given.factor_names[group] if group > 0 else None for group in given.groups]
        model = cls(item_groups=labels, link=link, handle_unknown=handle_unknown)
        model._check_parameters()
        columns = pd.DataFrame(columns=given.names) if given.named else np.empty((1, len(given.names)))
        return model._run(lambda starts: known_parameters(given, link), columns)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_flag("allow_ungrouped", self.allow_ungrouped)
        check_option("item_model", self.item_model, ITEM_MODELS)
        check_option("link", self.link, LINKS)
        check_count("n_quadrature", self.n_quadrature, 5, auto=True)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True
        return tags

    def _fit_answers(self, answers: Answers, starts: Starts) -> GradedFit:
        grouping = None if self.item_groups is None else read_item_groups(self.item_groups, answers.names)
        sample = graded_sample(answers, self.link, self.item_model == "rating_scale", self.n_quadrature, starts)
        if grouping is None:
            fit = fit_learned_groups(sample, self.n_group_factors, self.allow_ungrouped, starts)
        else:
            fit = fit_given_groups(sample, grouping, self.n_group_factors, starts)
        return fit.with_findings(before=sample.findings)

    def _fitted(self) -> GradedFit:
        check_is_fitted(self)
        return self._fit

    def _read_theta(self, theta: Vector | Matrix) -> Array:
        if np.ndim(theta) > 1:
            return read_scores(self, theta)
        values = np.atleast_1d(np.asarray(theta, dtype=float))
        if not np.isfinite(values).all():
            raise ValueError("theta must hold finite factor values.")
        return values

    def category_probabilities(self, theta: Vector | Matrix) -> Array:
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
        return self._fitted().model.category_probabilities(self._read_theta(theta))

    def item_information(self, theta: Vector | Matrix) -> Array:
        """Fisher information (n, n_items) of each item alone about the general factor; `theta` as above."""
        return self._fitted().model.item_information(self._read_theta(theta))

    def test_information(self, theta: Vector | Matrix) -> Array:
        """Information (n,) of the whole test about the general factor, allowing for the unknown group factors.

        Items of one group repeat each other, so this is usually less than the sum of `item_information`. The
        posterior variance of the general factor is about ``1 / (1 + information)``.
        """
        return self._fitted().model.test_information(self._read_theta(theta))

    def category_proportions(self) -> pd.DataFrame:
        """Observed and expected proportions by item and category, as in Table 2 of Gibbons et al.

        ``attrs["rmse"]`` is the root mean square of their differences.
        """
        return self._fitted().category_proportions()

    def standard_errors(self, X: Data | None = None, sample_weight: Vector | None = None) -> StandardErrors:
        """Standard errors of slopes, intercepts, loadings and thresholds, from the observed information.

        Parameters
        ----------
        X, sample_weight
            The training data, which the model does not keep.
        """
        return self._fitted().standard_errors(optional_rows(self, X, sample_weight), scoring_of(self).workers)

    def item_fit(self, X: Data, sample_weight: Vector | None = None) -> pd.DataFrame:
        """S-X2: whether each item is answered as the model expects by people with the same sum.

        It uses the respondents who answered the same items as many others: as a rule, the complete rows.
        ``attrs["note"]`` says how many are left out.

        Returns
        -------
        DataFrame
            By item: ``chi2``, ``df``, ``p_value``, Holm's ``p_adjusted``, ``rmsea`` for the size of the misfit, and
            ``n``.
        """
        with one_blas_thread():
            return item_fit_table(self._fitted(), *read_weighted(self, X, sample_weight), scoring_of(self))

    def local_dependence(self, X: Data, sample_weight: Vector | None = None) -> pd.DataFrame:
        """For each pair of items, a test of whether they share more than the factors explain. Any gaps are allowed.

        Returns
        -------
        DataFrame of shape (n_items, n_items)
            Standard normal under the model, and positive for a pair that goes together more than it should. It is 0
            where the slopes absorb any dependence, as within a group of three, and NaN where under 20 answered both.
            Among so many, look for values beyond 4, and to `residual_correlations` for their size.
        """
        with one_blas_thread():
            return dependence_table(self._fitted(), *read_weighted(self, X, sample_weight), scoring_of(self))

    def person_fit(self, X: Data) -> pd.DataFrame:
        """How unlikely each row's answers are for someone with its factor scores, as random or careless ones are.

        Returns
        -------
        DataFrame
            With X's index: ``n_answered``; ``z``, standard normal under the model and negative for misfit; and its
            lower tail ``p_value``. Both are NaN with under three answers. The same answer throughout may fit perfectly
            well.
        """
        with one_blas_thread():
            table = person_fit_table(self._fitted().model, read_rows(self, X), scoring_of(self))
        return table.set_axis(X.index) if isinstance(X, pd.DataFrame) else table

    def score_table(self, *, reverse: Reverse = "auto") -> pd.DataFrame:
        """From the sum of a person's answers to the general factor, for scoring by hand.

        Parameters
        ----------
        reverse : "auto", False or list of item names, default="auto"
            The items whose categories count backward in the sum; as in `reliability`.

        Returns
        -------
        DataFrame
            By the sum of category numbers from 0: its ``probability``, the general factor's posterior mean ``score``
            and its ``std``, and the ``t_score``, which is 50 plus ten times the score.
        """
        with one_blas_thread():
            return score_table(self._fitted().model, reverse)
