"""Bifactor analysis as scikit-learn estimators."""

from . import datasets, plots, rotation
from ._version import __version__
from .api.analyses.bootstrap import bootstrap
from .api.analyses.comparison import compare_models
from .api.analyses.difference_test import likelihood_ratio_test
from .api.analyses.differential_functioning import differential_functioning
from .api.analyses.external_correlations import external_correlations
from .api.analyses.invariance_table import measurement_invariance
from .api.analyses.parallel_analysis import ParallelAnalysis, parallel_analysis
from .api.analyses.pattern_scorer import pattern_log_likelihood
from .api.analyses.rival_models import rival_models
from .api.estimators.confirmatory import ConfirmatoryBifactor
from .api.estimators.correlated import CorrelatedFactors
from .api.estimators.exact import ExactBifactorALM
from .api.estimators.exploratory import ExploratoryBifactor
from .api.estimators.graded_irt import GradedBifactorIRT
from .api.estimators.hierarchical import ExactHierarchicalALM
from .api.estimators.multigroup import MultiGroupBifactor
from .api.estimators.regularized import RegularizedBifactor
from .api.estimators.saving import load_model, save_model
from .api.estimators.schmid_leiman import SchmidLeiman
from .api.estimators.second_order import SecondOrderFactors
from .core.findings import BifactorWarning, DataWarning, DoubtfulFitWarning, Finding, NotConvergedWarning
from .core.naming import keep_former_modules, publish
from .data.files.questionnaire import read_questionnaire
from .estimation.statistics.polychoric import polychoric_correlation
from .reporting.bifactor_indices import bifactor_indices
from .reporting.error_records import BootstrapResult, StandardErrors
from .reporting.summary import Summary

__all__ = [
    "BifactorWarning",
    "BootstrapResult",
    "ConfirmatoryBifactor",
    "CorrelatedFactors",
    "DataWarning",
    "DoubtfulFitWarning",
    "ExactBifactorALM",
    "ExactHierarchicalALM",
    "ExploratoryBifactor",
    "Finding",
    "GradedBifactorIRT",
    "MultiGroupBifactor",
    "NotConvergedWarning",
    "ParallelAnalysis",
    "RegularizedBifactor",
    "SchmidLeiman",
    "SecondOrderFactors",
    "StandardErrors",
    "Summary",
    "__version__",
    "bifactor_indices",
    "bootstrap",
    "compare_models",
    "datasets",
    "differential_functioning",
    "external_correlations",
    "likelihood_ratio_test",
    "load_model",
    "measurement_invariance",
    "parallel_analysis",
    "pattern_log_likelihood",
    "plots",
    "polychoric_correlation",
    "read_questionnaire",
    "rival_models",
    "rotation",
    "save_model",
]

publish(__name__)

# Pickles of releases 1 and 2 name a function, such as the scorer of a search, by the file that held it then.
keep_former_modules(
    __name__,
    {
        "datasets._bundled": [
            datasets.load_conspiracist_beliefs,
            datasets.load_harman24,
            datasets.load_holzinger_swineford,
            datasets.load_icar,
        ],
        "datasets._simulated": [datasets.make_bifactor],
        "files.questionnaire": [read_questionnaire],
        "inputs.polychoric": [polychoric_correlation],
        "persistence.files": [load_model, save_model],
        "plots.items": [plots.plot_category_curves, plots.plot_information, plots.plot_item_fit],
        "plots.populations": [plots.plot_differential_functioning],
        "plots.selection": [plots.plot_comparison, plots.plot_scree, plots.plot_selection],
        "plots.structure": [plots.plot_loadings, plots.plot_path_diagram, plots.plot_solutions],
        "report.reliability": [bifactor_indices],
        "rotation.rotator": [rotation.rotate],
        "selection.bootstrap": [bootstrap],
        "selection.comparison": [compare_models],
        "selection.external": [external_correlations],
        "selection.functioning": [differential_functioning],
        "selection.invariance": [measurement_invariance],
        "selection.nested": [likelihood_ratio_test],
        "selection.parallel": [parallel_analysis],
        "selection.rivals": [rival_models],
        "selection.scoring": [pattern_log_likelihood],
    },
)
