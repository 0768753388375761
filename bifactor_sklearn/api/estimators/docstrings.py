"""Docstring sections that several estimators share."""

import re
import textwrap
from typing import TypeVar

T = TypeVar("T", bound=type)

SECTIONS = {
    "count": """
        n_group_factors : int, sequence of int or "auto", default="auto"
            0 is the general factor alone. Of a sequence, BIC picks one and ``selection_`` shows all. "auto" starts
            from parallel analysis and lets quick exact structures decide among the neighbouring numbers.
        """,
    "groups": """
        item_groups : sequence or dict, optional
            One label for each column, or ``{group name: [column names]}``. None, NaN or -1 puts an item on the general
            factor only. Text labels name their factors; numbers are sorted and become ``group_1``, ``group_2``...
        """,
    "errors": """
        correlated_errors : list of pairs of item names, optional
            Items that share something besides the factors, such as ``[("q1", "q2")]``; see ``error_correlation_``.
        """,
    "linear": """
        method : {"ml", "mlr", "wlsmv", "uls", "gls"}, default="ml"
            Maximum likelihood, full-information if answers are missing; the same with a test and errors that do not
            assume normality; diagonally weighted least squares with such a test and errors, for polychorics; unweighted
            or generalized least squares.
        correlation : {"pearson", "polychoric"}, default="pearson"
            "polychoric" treats the items as ordinal, and scores by the probability of the response pattern.
        """,
    "rotated": """
        normalize : bool, default=False
            Kaiser normalization.
        salience : float, default=0.2
            The size from which a loading counts toward ``item_groups_``.
        """,
    "alm": """
        n_init : int or "auto", default="auto"
            Random starts of the augmented Lagrangian: 50, as in the paper, without `refine`; 8 with it.
        refine : bool, default=True
            Go on to search over partitions. False is the paper's algorithm alone, with a refit of its partitions.
        min_group_size : int or "auto", default="auto"
            Fewest items in a group: 2 for correlated groups and 3 for uncorrelated ones.
        initial_penalty, penalty_growth, required_decrease : float, default=1, 10 and 0.25
            The paper's c(0), c_sigma and c_theta.
        parameter_tol, constraint_tol : float, default=0.01
            The paper's delta_1 and delta_2, on the standardized scale.
        max_rounds : int, default=100
            The paper's T_max. Starts that reach it are restarted until half have converged, up to three times.
        """,
    "common": """
        reverse : list of item names, optional
            The reverse-keyed items, or [] for none. The factors then point the way of the other items, and reliability
            uses this key. X is not recoded, so these items get negative loadings.
        max_iter : int
            Most steps of each optimization.
        tol : float
            Length of the gradient at which an optimization has converged.
        handle_unknown : {"nearest", "missing", "error"}, default="nearest"
            What scoring makes of a category not seen in `fit`. "nearest" warns; a Pearson fit then keeps the value.
        random_state : int, Generator, RandomState or None, default=0
        n_jobs : int, optional
            Results do not depend on it.
        verbose : bool, default=False
            Show progress.
        """,
    "attributes": """
        loadings_ : ndarray of shape (n_items, 1 + n_group_factors_)
            Standardized, with the general factor first. Each column sums to zero or more, once keyed by `reverse`.
        factor_correlation_ : ndarray of shape (1 + n_group_factors_, 1 + n_group_factors_)
        uniquenesses_, communalities_ : ndarray of shape (n_items,)
        item_groups_ : ndarray of shape (n_items,)
            The column of ``loadings_`` that is each item's group; -1 for none.
        item_names_, factor_names_ : list of str
        n_group_factors_, n_samples_, n_parameters_, n_iter_ : int
        converged_ : bool
        likelihood_ : {"density", "pattern"}
        log_likelihood_ : float
            Total over the training rows. A polychoric fit has none.
        diagnostics_ : list of Finding
        mean_, scale_ : ndarray of shape (n_items,)
            Pearson fits: the model's item means and standard deviations.
        error_correlation_ : ndarray of shape (n_items, n_items)
            Linear models: the identity, but for ``correlated_errors``.
        categories_ : list of ndarray
        thresholds_ : ndarray of shape (n_items, n_categories - 1)
            Ordinal fits: each item's ordered values, and its standardized thresholds padded with NaN.
        """,
    "pattern": """
        pattern_ : dict
            The salient items of each factor but the general one, as in ``ConfirmatoryBifactor(model.pattern_)``. That
            takes every factor for an uncorrelated group, so pass ``oblique=True`` too if the groups correlate here.
        """,
    "rotated_attributes": """
        solutions_ : list of Solution
            Every distinct minimum, best first. `adopt_solution` makes another the fitted model.
        solution_index_ : int
            The position in ``solutions_`` of the fitted model.
        criterion_ : float
        unrotated_loadings_ : ndarray
        """,
}


def documented(cls: T) -> T:
    """Replace each line ``{section}`` of the class docstring."""

    def fill(match: re.Match[str]) -> str:
        return textwrap.indent(textwrap.dedent(SECTIONS[match[2]]).strip(), match[1])

    cls.__doc__ = re.sub(r"^( *)\{(\w+)\}$", fill, cls.__doc__ or "", flags=re.MULTILINE)
    return cls
