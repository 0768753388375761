"""An estimator's public attributes are views of its fit."""

from dataclasses import fields, is_dataclass, replace
from typing import Any

from ...models.common.fit import Fit

# Where each attribute lives. It is published from the first of its places that the fit has and that is not None.
SOURCES = {
    "n_features_in_": "model.n_columns",
    "item_names_": "model.codebook.names",
    "categories_": "model.categories",
    "likelihood_": "model.likelihood",
    "factor_names_": "model.factors.names",
    "n_group_factors_": "model.factors.n_groups",
    "loadings_": "model.factors.loadings",
    "factor_correlation_": "model.factors.correlation",
    "uniquenesses_": "model.factors.uniquenesses",
    "communalities_": "model.factors.communalities",
    "item_groups_": "model.factors.item_groups",
    "parents_": "model.factors.parents",
    "error_correlation_": "model.factors.errors model.unrelated_errors model.base.unrelated_errors",
    "mean_": "model.margins.mean",
    "scale_": "model.margins.scale",
    "thresholds_": "model.margins.thresholds",
    "unrotated_loadings_": "model.unrotated",
    "slopes_": "model.slopes model.base.slopes",
    "intercepts_": "model.intercepts model.base.intercepts",
    "n_quadrature_": "model.n_quadrature",
    "populations_": "model.labels",
    "factor_means_": "model.mean_table",
    "factor_variances_": "model.variance_table",
    "first_order_means_": "model.first_order_table",
    "n_samples_": "evidence.n_samples",
    "sample_correlation_": "evidence.correlation",
    "n_parameters_": "n_parameters",
    "log_likelihood_": "log_likelihood",
    "n_iter_": "n_iter",
    "converged_": "converged",
    "diagnostics_": "findings",
    "solutions_": "solutions",
    "selection_": "selection",
    "marginal_reliability_": "marginal_reliability",
    "salience_probability_": "shrinkage.salience_probability",
    "omega_interval_": "shrinkage.omega_interval",
    "criterion_": "criterion",
    "solution_index_": "rotation.index",
    "target_": "rotation.target",
    "first_order_loadings_": "rotation.adopted.model.first_order model.second_order.first_order "
    "model.base.second_order.first_order",
    "first_order_correlation_": "rotation.adopted.model.correlation model.second_order.correlation "
    "model.base.second_order.correlation",
    "second_order_loadings_": "rotation.adopted.model.second_order model.second_order.second_order "
    "model.base.second_order.second_order",
}


def is_fitted_attribute(name: str) -> bool:
    return name == "_fit" or (name.endswith("_") and not name.startswith("_"))


def published(fit: Fit) -> dict[str, object]:
    attributes = {}
    for name, paths in SOURCES.items():
        for path in paths.split():
            value: object = fit
            for step in path.split("."):
                value = getattr(value, step, None)
            if value is not None:
                attributes[name] = value
                break
    return attributes


def assigned(fit: Fit, name: str, value: object) -> Fit:
    """The fit after a user has set an attribute, such as ``factor_names_``. A derived one changes nothing."""

    def rebuilt(part: Any, steps: list[str]) -> Any:
        if not steps:
            return value
        if not is_dataclass(part) or isinstance(part, type) or steps[0] not in (field.name for field in fields(part)):
            return part
        return replace(part, **{steps[0]: rebuilt(getattr(part, steps[0]), steps[1:])})

    for path in SOURCES[name].split():
        fit = rebuilt(fit, path.split("."))
    return fit
