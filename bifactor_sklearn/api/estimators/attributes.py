"""The public attributes of a fitted estimator, such as ``loadings_``, which are views of its fit."""

from dataclasses import fields, is_dataclass, replace
from typing import Any

from ...models.common.fit import Fit

# Where each attribute lives in the fit. It takes its value from the first path that the fit has and that is not None.
ATTRIBUTE_PATHS = {
    "n_features_in_": ["model.n_columns"],
    "item_names_": ["model.codebook.names"],
    "categories_": ["model.categories"],
    "likelihood_": ["model.likelihood"],
    "factor_names_": ["model.factors.names"],
    "n_group_factors_": ["model.factors.n_groups"],
    "loadings_": ["model.factors.loadings"],
    "factor_correlation_": ["model.factors.correlation"],
    "uniquenesses_": ["model.factors.uniquenesses"],
    "communalities_": ["model.factors.communalities"],
    "item_groups_": ["model.factors.item_groups"],
    "parents_": ["model.factors.parents"],
    "error_correlation_": ["model.factors.errors", "model.unrelated_errors", "model.base.unrelated_errors"],
    "mean_": ["model.margins.mean"],
    "scale_": ["model.margins.scale"],
    "thresholds_": ["model.margins.thresholds"],
    "unrotated_loadings_": ["model.unrotated"],
    "slopes_": ["model.slopes", "model.base.slopes"],
    "intercepts_": ["model.intercepts", "model.base.intercepts"],
    "n_quadrature_": ["model.n_quadrature"],
    "populations_": ["model.labels"],
    "factor_means_": ["model.mean_table"],
    "factor_variances_": ["model.variance_table"],
    "first_order_means_": ["model.first_order_table"],
    "n_samples_": ["evidence.n_samples"],
    "sample_correlation_": ["evidence.correlation"],
    "n_parameters_": ["n_parameters"],
    "log_likelihood_": ["log_likelihood"],
    "n_iter_": ["n_iter"],
    "converged_": ["converged"],
    "diagnostics_": ["findings"],
    "solutions_": ["solutions"],
    "selection_": ["selection"],
    "marginal_reliability_": ["marginal_reliability"],
    "salience_probability_": ["shrinkage.salience_probability"],
    "omega_interval_": ["shrinkage.omega_interval"],
    "criterion_": ["criterion"],
    "solution_index_": ["rotation.index"],
    "target_": ["rotation.target"],
    "first_order_loadings_": [
        "rotation.adopted.model.first_order",
        "model.second_order.first_order",
        "model.base.second_order.first_order",
    ],
    "first_order_correlation_": [
        "rotation.adopted.model.correlation",
        "model.second_order.correlation",
        "model.base.second_order.correlation",
    ],
    "second_order_loadings_": [
        "rotation.adopted.model.second_order",
        "model.second_order.second_order",
        "model.base.second_order.second_order",
    ],
}


def is_fitted_attribute(name: str) -> bool:
    """Tell the results of a fit, whose names end in an underscore by scikit-learn's convention, from parameters."""
    return name == "_fit" or (name.endswith("_") and not name.startswith("_"))


def public_attributes(fit: Fit) -> dict[str, object]:
    """Return, by name, the public attributes that this fit has."""
    attributes = {}
    for name, paths in ATTRIBUTE_PATHS.items():
        for path in paths:
            value: object = fit
            for step in path.split("."):
                value = getattr(value, step, None)
            if value is not None:
                attributes[name] = value
                break
    return attributes


def with_attribute(fit: Fit, name: str, value: object) -> Fit:
    """Return the fit as it is after a user has set a public attribute, such as ``factor_names_``.

    Setting an attribute that is computed from others, such as ``communalities_``, changes nothing in the fit.
    """
    for path in ATTRIBUTE_PATHS[name]:
        fit = _replace_nested(fit, path.split("."), value)
    return fit


def _replace_nested(parent: Any, steps: list[str], value: object) -> Any:
    """Return a copy of nested dataclasses with `value` at the end of `steps`, if every step is a field."""
    if not steps:
        return value
    if not is_dataclass(parent) or isinstance(parent, type):
        return parent
    name = steps[0]
    if name not in (field.name for field in fields(parent)):
        return parent
    child = _replace_nested(getattr(parent, name), steps[1:], value)
    return replace(parent, **{name: child})
