"""Fit, grid-search and compare the four estimators on a real questionnaire with gaps."""

import warnings

from sklearn.model_selection import GridSearchCV, KFold

import bifactor_sklearn as bf
from bifactor_sklearn.datasets import load_conspiracist_beliefs

X = load_conspiracist_beliefs().data
print(f"Generic Conspiracist Beliefs Scale: {len(X):,} people, {X.shape[1]} items, {X.isna().sum().sum()} gaps.\n")

families = {
    "rotation": bf.ExploratoryBifactor(),
    "schmid-leiman": bf.SchmidLeiman(),
    "exact": bf.ExactBifactorALM(),
    "irt": bf.GradedBifactorIRT(),
}
folds = KFold(2, shuffle=True, random_state=0)  # to be quick; use five or more for a paper
print("Held-out score with 2, 3 and 4 group factors (compare along a row only):")
for name, model in families.items():
    # Candidates that lose are expected to be doubtful. The winners' findings are in the table below.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bf.DoubtfulFitWarning)
        search = GridSearchCV(model, {"n_group_factors": [2, 3, 4]}, cv=folds, refit=False, n_jobs=2).fit(X)
    model.set_params(**search.best_params_)
    scores = "".join(f"{score:9.3f}" for score in search.cv_results_["mean_test_score"])
    print(f"  {name:14}{scores}   best: {model.n_group_factors}")

# Pearson correlations would handicap the linear models on five skewed categories.
for name in ("rotation", "schmid-leiman", "exact"):
    families[name].set_params(correlation="polychoric")
table = bf.compare_models(families, X, cv=folds, n_jobs=2)
print("\nAll four on one scale, the probability of each response pattern (linear models on polychorics):")
columns = ["n_group_factors", "n_parameters", "bic", "heldout", "heldout_difference", "heldout_se", "findings"]
print(table[columns].round(3).round({"bic": 0}).rename_axis(None).to_string(), end="\n\n")
print(families["irt"].fit(X).summary())
