"""Do 24 ability tests measure the same in two schools, and how do the abilities go with age?"""

import bifactor_sklearn as bf
from bifactor_sklearn.datasets import load_holzinger_swineford

tests = load_holzinger_swineford()
X, model = tests.data, bf.ConfirmatoryBifactor(tests.item_groups, method="mlr")
both = X.join(tests.people["school"])

table = bf.measurement_invariance(model, both, by="school")
print(table[["chi2", "df", "cfi", "rmsea", "delta_chi2", "delta_df", "p_value", "findings"]].round(3).to_string())

items = bf.differential_functioning(model, both, by="school")
print("\n", items[items["flagged"]].round(3).to_string(), "\n", items.attrs["note"], sep="\n")

partial = bf.MultiGroupBifactor(model, "school", free=list(items.index[items["flagged"]])).fit(both)
print("\nFactor means under partial invariance, and their errors:")
print(partial.factor_means_.round(2), partial.standard_errors(both).factor_means.round(2), sep="\n")

print("\n", bf.external_correlations(model.fit(X), X, tests.people["age_months"]).round(2), sep="")
