"""Does a questionnaire measure the same in cities, suburbs and the country, and how do its factors go with gender?"""

import bifactor_sklearn as bf
from bifactor_sklearn.datasets import load_conspiracist_beliefs

survey = load_conspiracist_beliefs()
X, both = survey.data, survey.data.join(survey.people["area"])
groups = ["government", "control", "aliens", None, "information"] * 3  # the fourth facet is all general factor
model = bf.ConfirmatoryBifactor(groups, method="wlsmv", correlation="polychoric")

table = bf.measurement_invariance(model, both, by="area")
print(table[["chi2", "df", "cfi", "rmsea", "delta_chi2", "delta_df", "p_value", "findings"]].round(3).to_string())

items = bf.differential_functioning(model, both, by="area")
print("", items.round(3).to_string(), items.attrs["note"], sep="\n")

fitted = bf.MultiGroupBifactor(model, "area", free=list(items.index[items["flagged"] & ~items["anchor"]])).fit(both)
print("\nFactor means, and their errors:")
print(fitted.factor_means_.round(2), fitted.standard_errors(both).factor_means.round(2), sep="\n")

female = survey.people["gender"].map({"female": 1, "male": 0}).rename("female")
print("", bf.external_correlations(model.fit(X), X, female).round(2), sep="\n")
