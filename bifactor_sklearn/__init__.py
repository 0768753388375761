"""Bifactor analysis as scikit-learn estimators."""

from . import datasets, plots, rotation
from ._findings import BifactorWarning, DataWarning, DoubtfulFitWarning, Finding, NotConvergedWarning
from ._version import __version__
from .estimators.confirmatory import ConfirmatoryBifactor
from .estimators.correlated import CorrelatedFactors
from .estimators.exact import ExactBifactorALM
from .estimators.exploratory import ExploratoryBifactor
from .estimators.graded import GradedBifactorIRT
from .estimators.hierarchical import ExactHierarchicalALM
from .estimators.multigroup import MultiGroupBifactor
from .estimators.regularized import RegularizedBifactor
from .estimators.schmid_leiman import SchmidLeiman
from .estimators.second_order import SecondOrderFactors
from .files.questionnaire import read_questionnaire
from .inputs.polychoric import polychoric_correlation
from .persistence.files import load_model, save_model
from .report.errors import BootstrapResult, StandardErrors
from .report.reliability import bifactor_indices
from .report.summary import Summary
from .selection.bootstrap import bootstrap
from .selection.comparison import compare_models
from .selection.external import external_correlations
from .selection.functioning import differential_functioning
from .selection.invariance import measurement_invariance
from .selection.nested import likelihood_ratio_test
from .selection.parallel import ParallelAnalysis, parallel_analysis
from .selection.rivals import rival_models
from .selection.scoring import pattern_log_likelihood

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

# Pickles name a class by its module, so the public one is recorded and the files behind it are free to move.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
