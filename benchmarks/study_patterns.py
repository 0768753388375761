"""Error of the sampled pattern probabilities, where the graded model's two-dimensional integral is exact.

python benchmarks/study_patterns.py
"""

import warnings

import numpy as np
import pandas as pd
from studies import show

import bifactor_sklearn as bf
from bifactor_sklearn import datasets
from bifactor_sklearn.core.workers import Workers
from bifactor_sklearn.estimation.scoring.pattern_probability import pattern_posterior

CASES = {
    "conspiracist beliefs": datasets.load_conspiracist_beliefs(),
    "ICAR, with a Heywood case": datasets.load_icar(),
    "simulated, 5 groups of 5": datasets.make_bifactor(2000, n_group_factors=5, n_categories=5),
    "simulated, 10 groups of 3, binary": datasets.make_bifactor(
        2000, n_group_factors=10, items_per_group=3, n_categories=2
    ),
}


def measure(case):
    model = bf.ConfirmatoryBifactor(case.item_groups, correlation="polychoric").fit(case.data)
    unique = np.sqrt(model.uniquenesses_)[:, None]
    exact = bf.GradedBifactorIRT.from_parameters(model.loadings_ / unique, -model.thresholds_ / unique, link="probit")
    codes = (case.data - case.data.min()).fillna(-1).to_numpy(dtype=int)
    drawn = pattern_posterior(
        codes, model.thresholds_, model.loadings_, model.factor_correlation_, model.uniquenesses_, Workers()
    )
    answers = np.where(codes < 0, np.nan, codes)
    logs, scores = drawn.log_likelihood - exact.score_samples(answers), drawn.means - exact.transform(answers)
    return {
        "rows": f"{len(logs):,}",
        "lowest uniqueness": f"{model.uniquenesses_.min():.3f}",
        "log-likelihood: typical row": f"{np.sqrt(np.mean(logs**2)):.4f}",
        "worst row": f"{np.abs(logs).max():.3f}",
        "total": f"{logs.sum():.2f}",
        "scores: typical": f"{np.sqrt(np.mean(scores**2)):.4f}",
        "worst": f"{np.abs(scores).max():.3f}",
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", bf.BifactorWarning)
    table = pd.DataFrame({name: measure(case) for name, case in CASES.items()}).T
    show("Errors; typical is the root mean square", table.rename_axis("data"))
