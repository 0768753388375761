"""Full-information item bifactor analysis of graded responses."""

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, Symmetric
from .._findings import Finding, about
from ..inputs import matrices
from ..inputs.answers import Answers
from ..inputs.calibration import read_calibration
from ..inputs.categories import category_counts, encode, normal_thresholds, require_ordinal
from ..inputs.groups import read_counts, read_item_groups
from ..inputs.parameters import check_count, check_option
from ..inputs.polychoric import polychorics
from ..irt.fitting import Calibration, Responses
from ..irt.items import LINKS, Items
from ..irt.learning import MIN_GROUP_SIZE, calibrate_groups, learn_groups
from ..irt.limited import score_moments
from ..irt.parametrization import ITEM_MODELS, LOWEST_UNIQUENESS, on_bound
from ..irt.quadrature import Grid
from ..irt.rating import shared_scale
from ..linear.exact import check_degrees_of_freedom, free_pattern, most_groups
from ..report import diagnostics
from ..rotation.solutions import Arrangement, exact_solution
from ._docs import documented
from .calibrated import CalibratedModel
from .counts import fit_counts


@documented
class GradedBifactorIRT(CalibratedModel):
    """The graded bifactor item response model of Gibbons et al. (2007), with given or learned groups.

    ``P(answer above the t-th category) = F(intercepts_[j, t] + slopes_[j] @ theta)``, with independent standard
    normal factors. It is fitted by marginal maximum likelihood, whose integral has two dimensions however many groups
    there are. Items may be binary and may differ in their numbers of categories.

    Parameters
    ----------
    {count}
    {groups}
        If left out, the groups are learned, with at least three items in each.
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

    n_group_factors: Any
    item_groups: Any
    item_model: str
    link: str
    n_quadrature: Any

    def __init__(
        self,
        n_group_factors: Any = "auto",
        *,
        item_groups: Any = None,
        item_model: str = "graded",
        link: str = "probit",
        n_quadrature: Any = "auto",
        max_iter: int = 500,
        tol: float = 1e-5,
        handle_unknown: str = "nearest",
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self._store(locals())

    @classmethod
    def from_parameters(
        cls, slopes: Any, intercepts: Any, *, link: str, categories: Any = None, handle_unknown: str = "error"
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

        def work(draft: "GradedBifactorIRT") -> None:
            columns = pd.DataFrame(columns=given.names) if given.named else np.empty((1, len(given.names)))
            draft._remember_items(columns, given.names, [])
            draft._record |= {"labels": given.labels, "link": link, "rating_scale": False}
            items = Items.from_matrices(given.slopes, given.intercepts, given.groups, link)
            factors = np.arange(items.n_factors)
            draft._publish_items(items, given.levels, Arrangement(factors, np.ones(len(factors))), given.factor_names)
            draft.n_quadrature_, draft.n_parameters_ = Grid.for_items(items, 2).counts, draft._parametrization().size

        labels = [given.factor_names[group] if group > 0 else None for group in given.groups]
        return cls(item_groups=labels, link=link, handle_unknown=handle_unknown)._refit(work)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("item_model", self.item_model, ITEM_MODELS)
        check_option("link", self.link, LINKS)
        check_count("n_quadrature", self.n_quadrature, 5, auto=True)

    def _fit_answers(self, answers: Answers) -> None:
        names, weights, rating_scale = answers.names, answers.weights, self.item_model == "rating_scale"
        grouping = None if self.item_groups is None else read_item_groups(self.item_groups, names)
        levels = require_ordinal(answers.levels, names)
        codes, _ = encode(answers.values, levels, names)
        pairs = polychorics(codes, weights, names)
        correlation = Symmetric(pairs.correlation)
        if grouping is None and pairs.observed.all() and correlation.eigenvalues[0] <= 0:
            correlation = Symmetric(matrices.make_definite(correlation))
        if rating_scale:
            levels, findings = shared_scale(answers, levels)
            codes, _ = encode(answers.values, levels, names)
            self.diagnostics_ += findings
        sizes = np.array([len(found) for found in levels])
        counts = category_counts(codes, weights, sizes.max())
        thresholds = normal_thresholds(counts + 0.5 * rating_scale * (counts == 0))
        nodes = None if self.n_quadrature == "auto" else self.n_quadrature
        data = Responses(codes, weights, sizes, thresholds, correlation, pairs.observed, self.link, rating_scale, nodes)
        self.n_samples_ = answers.n_samples
        self._record |= {"link": self.link, "rating_scale": rating_scale, "levels": levels, "counts": counts}
        self._record["moments"] = list(score_moments(codes, weights, sizes.max()))

        if grouping is None:
            fit_counts(
                self,
                self.n_group_factors,
                (2, most_groups(len(names), False, MIN_GROUP_SIZE)),
                (correlation, pairs.observed),
                lambda model, count: model._fit_count(data, count),
                lambda model: {"log_likelihood": model.log_likelihood_},
            )
            return
        n_groups = len(grouping.factor_names) - 1
        if read_counts(self.n_group_factors) not in ([], [n_groups]):
            raise ValueError(
                f"n_group_factors={self.n_group_factors!r} disagrees with the {n_groups} groups of item_groups. Leave "
                "one of the two out."
            )
        check_degrees_of_freedom(free_pattern(grouping.columns, n_groups + 1), False)
        self.diagnostics_ += grouping.findings
        self._finish(calibrate_groups(data, grouping.columns, self._starts(1)), grouping.factor_names)

    def _fit_count(self, data: Responses, n_groups: int) -> None:
        if not n_groups:
            self._finish(calibrate_groups(data, np.full(self.n_features_in_, -1), self._starts(1)), None)
            return
        fits = learn_groups(data, n_groups, self._starts(1))
        behind = [fits[0].log_likelihood - fit.log_likelihood for fit in fits]
        self._finish(fits[0], None)
        self.solutions_ = []
        for fit, gap in zip(fits, behind, strict=True):
            loadings = fit.items.widen(fit.items.standardized()[0])
            order = Arrangement.conventional(loadings)
            value = 2 * (gap - self.log_likelihood_) / self.n_samples_
            parts = order.columns(loadings), np.eye(n_groups + 1), order.groups(fit.items.groups)
            self.solutions_.append(exact_solution(value, 1, *parts))
        self.diagnostics_ += diagnostics.near_ties(self.solutions_, self.n_samples_, self.item_names_)
        self.diagnostics_ += diagnostics.empty_groups(self.solutions_[0], self.item_names_, self.factor_names_)

    def _publish_items(
        self, items: Items, levels: list[Array], arrangement: Arrangement, names: list[str] | None
    ) -> None:
        loadings, thresholds, _ = items.standardized()
        self._publish(
            arrangement.columns(items.widen(loadings)), np.eye(items.n_factors), arrangement.groups(items.groups), names
        )
        present = np.isfinite(items.intercepts)
        self.slopes_ = arrangement.columns(items.widen(items.slopes))
        self.intercepts_, self.likelihood_ = np.where(present, items.intercepts, np.nan), "pattern"
        self._remember_categories(levels, np.where(present, thresholds, np.nan))

    def _finish(self, calibration: Calibration, names: list[str] | None) -> None:
        """Given groups come with their `names` and keep their order."""
        checked, items, data = calibration.finish(), calibration.items, calibration.data
        loadings = items.widen(items.standardized()[0])
        arrangement = Arrangement.conventional(loadings, fixed=1 if names is None else items.n_factors)
        self._publish_items(items, self._record["levels"], arrangement, names)
        free = self._members()
        # In the graded probit model a two-item group has one identified loading, exactly.
        redundant = (free[:, 1:].sum(axis=0) == 2).sum() * (data.link == "probit" and not data.rating_scale)
        self.log_likelihood_, self.n_parameters_ = checked.log_likelihood, int(calibration.model.size - redundant)
        self.n_iter_, self.converged_ = calibration.n_iter, calibration.converged
        self.n_quadrature_ = checked.grid.counts[arrangement.order]
        self.marginal_reliability_ = (
            1 - data.weights @ checked.posterior.stds[:, arrangement.order] ** 2 / self.n_samples_
        )

        items_named, findings = self.item_names_, self.diagnostics_
        if not self.converged_:
            findings.append(diagnostics.not_converged("The marginal likelihood", self.max_iter))
        if checked.error > data.allowed_error and self.converged_:
            cure = (
                "Use n_quadrature='auto' or more nodes."
                if data.n_quadrature
                else "Compare likelihoods no more closely."
            )
            message = f"The log-likelihood changes by {checked.error:.2g} between two quadrature grids. {cure}"
            findings.append(Finding("coarse_quadrature", message))
        message = (
            f"The slopes of {{items}} ran away and were held where the communality is {1 - LOWEST_UNIQUENESS}, the "
            "item response form of a Heywood case. Do not interpret their size. The usual causes are near-duplicate "
            "items and a group factor that rests on one item."
        )
        findings += about("slope_bound", items_named, on_bound(items), message)
        findings += diagnostics.general_factor(self.loadings_, self.uniquenesses_, items_named)
        findings += diagnostics.two_item_groups(free, False, items_named, self.factor_names_)
        if data.rating_scale and data.n_categories.max() > 2:
            message = (
                "The rating scale model shares its category steps, which holds only if all items run the same way, but "
                "{items} seem reverse-keyed (negative general slope). Reverse them first, or use item_model='graded'."
            )
            findings += about("reverse_keyed", items_named, self.slopes_[:, 0] < 0, message)
