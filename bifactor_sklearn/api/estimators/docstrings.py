"""Descriptions of the parameters and attributes that several estimators share.

A line ``{section}`` in the docstring of a class marked `with_shared_docs` is replaced by that entry of `SECTIONS`.
"""

import re
import textwrap
from typing import TypeVar

ClassT = TypeVar("ClassT", bound=type)

PLACEHOLDER = re.compile(r"^(?P<indent> *)\{(?P<section>\w+)\}$", flags=re.MULTILINE)

SECTIONS = {
    "n_group_factors": """
        n_group_factors : int, sequence of int or "auto", default="auto"
            The number of group factors, not counting the general factor. 0 fits the general factor alone. Given a
            sequence, the estimator fits each number and chooses by BIC; ``selection_`` shows all of them. "auto" starts
            from parallel analysis, and decides among the neighbouring numbers by quick fits of exact structures, in
            which each item has one group.
        """,
    "item_groups": """
        item_groups : sequence or dict, optional
            The group of each item: either one label for each column of X, or ``{group name: [column names]}``. The
            label None, NaN or -1 puts an item on the general factor only. Text labels become the names of their
            factors. Numbers are sorted, and their factors are named ``group_1``, ``group_2`` and so on.
        """,
    "correlated_errors": """
        correlated_errors : list of pairs of item names, optional
            Pairs of items whose residuals may correlate, because they share something besides the factors.
            ``[("q1", "q2")]`` is lavaan's ``q1 ~~ q2``. The estimates are in ``error_correlation_``.
        """,
    "linear_parameters": """
        method : {"ml", "mlr", "wlsmv", "uls", "gls"}, default="ml"
            The method of estimation, which lavaan calls the estimator.

            - "ml": maximum likelihood. It is full-information (FIML) if answers are missing.
            - "mlr": the same estimates, with a test and standard errors that do not assume normality.
            - "wlsmv": diagonally weighted least squares, also with such a robust test and standard errors. It is for
              ordinal items, and needs ``correlation="polychoric"``.
            - "uls": unweighted least squares.
            - "gls": generalized least squares.
        correlation : {"pearson", "polychoric"}, default="pearson"
            The correlations to be modelled. "polychoric" treats the items as ordinal, like lavaan's ``ordered = TRUE``,
            and scores each respondent by the probability of their response pattern.
        """,
    "rotation_parameters": """
        normalize : bool, default=False
            Whether to rotate with Kaiser normalization.
        salience : float, default=0.2
            A loading counts toward ``item_groups_`` if it is at least this large in absolute value.
        """,
    "lagrangian_parameters": """
        n_init : int or "auto", default="auto"
            The number of random starts of the augmented Lagrangian method. "auto" is 8 with `refine`, and 50 without
            it, as in the paper.
        refine : bool, default=True
            Whether to go on and search for better partitions of the items. False runs the paper's algorithm alone, and
            refits the partitions that it finds.
        min_group_size : int or "auto", default="auto"
            The fewest items that a group may have. "auto" is 2 for correlated groups and 3 for uncorrelated ones.
        initial_penalty : float, default=1.0
            The first weight of the penalty on the constraints, c(0) in the paper.
        penalty_growth : float, default=10.0
            The factor by which that weight is raised, c_sigma in the paper.
        required_decrease : float, default=0.25
            The weight is raised unless a round shrinks the violation of the constraints to this fraction of what it
            was. This is c_theta in the paper.
        parameter_tol : float, default=0.01
            The tolerance for the change in the parameters, on the standardized scale; delta_1 in the paper.
        constraint_tol : float, default=0.01
            The tolerance for the constraints, on the standardized scale; delta_2 in the paper.
        max_rounds : int, default=100
            The most rounds for one start, T_max in the paper. Starts that reach it are restarted, up to three times,
            until half of all starts have converged.
        """,
    "common_parameters": """
        reverse : list of item names, optional
            The reverse-keyed items, or [] to say that there are none. The factors then point in the direction of the
            other items, and `reliability` uses this key. X is not recoded, so these items get negative loadings.
        max_iter : int
            The most iterations of each optimization.
        tol : float
            An optimization has converged when the length of its gradient falls to this value.
        handle_unknown : {"nearest", "missing", "error"}, default="nearest"
            What to do, when scoring, with a category that was not seen in `fit`: take the nearest category, treat the
            answer as missing, or raise an error. "nearest" warns, and a Pearson fit then keeps the value as it is.
        random_state : int, Generator, RandomState or None, default=0
            The seed of everything random in the fit, such as the starting values.
        n_jobs : int, optional
            The number of parallel jobs. The results do not depend on it.
        verbose : bool, default=False
            Whether to show progress.
        """,
    "common_attributes": """
        loadings_ : ndarray of shape (n_items, 1 + n_group_factors_)
            The standardized loadings, with the general factor first. Each factor's sign is chosen so that its column
            sums to zero or more, once the items are keyed by `reverse`.
        factor_correlation_ : ndarray of shape (1 + n_group_factors_, 1 + n_group_factors_)
            The correlations of the factors.
        uniquenesses_, communalities_ : ndarray of shape (n_items,)
            Each item's standardized residual variance, and the share of its variance that the factors explain.
        item_groups_ : ndarray of shape (n_items,)
            For each item, the column of ``loadings_`` that is its group factor, or -1 if it has none.
        item_names_, factor_names_ : list of str
            The names of the rows and of the columns of ``loadings_``.
        n_group_factors_, n_samples_, n_parameters_, n_iter_ : int
            The numbers of group factors, respondents, free parameters and iterations.
        converged_ : bool
            Whether the optimization converged.
        likelihood_ : {"density", "pattern"}
            Whether the likelihood is a density of continuous answers or the probability of a response pattern.
        log_likelihood_ : float
            The total over the rows that the model was fitted to. A polychoric fit does not have this attribute.
        diagnostics_ : list of Finding
            What the fit has to say about the data and about the solution, such as a Heywood case.
        mean_, scale_ : ndarray of shape (n_items,)
            Only for Pearson fits: the items' means and standard deviations under the model.
        error_correlation_ : ndarray of shape (n_items, n_items)
            Only for linear models: the correlations of the residuals. This is the identity matrix, except for the pairs
            in ``correlated_errors``.
        categories_ : list of ndarray
            Only for ordinal fits: each item's values, from lowest to highest.
        thresholds_ : ndarray of shape (n_items, n_categories - 1)
            Only for ordinal fits: each item's standardized thresholds, padded with NaN if it has fewer categories.
        """,
    "pattern_attribute": """
        pattern_ : dict
            The salient items of each factor but the general one, ready for ``ConfirmatoryBifactor(model.pattern_)``.
            That model takes every factor for an uncorrelated group factor, so pass it ``oblique=True`` too if the
            groups correlate here.
        """,
    "rotation_attributes": """
        solutions_ : list of Solution
            Every distinct local minimum of the rotation, best first. `adopt_solution` makes another of them the fitted
            model.
        solution_index_ : int
            The position of the fitted model in ``solutions_``.
        criterion_ : float
            The value of the rotation criterion at that solution.
        unrotated_loadings_ : ndarray
            The loadings as they were extracted, before the rotation.
        """,
}


def with_shared_docs(cls: ClassT) -> ClassT:
    """Replace each line ``{section}`` of the class's docstring by that section, at the same indentation."""
    cls.__doc__ = PLACEHOLDER.sub(_section_text, cls.__doc__ or "")
    return cls


def _section_text(placeholder: re.Match[str]) -> str:
    text = textwrap.dedent(SECTIONS[placeholder["section"]]).strip()
    return textwrap.indent(text, placeholder["indent"])
