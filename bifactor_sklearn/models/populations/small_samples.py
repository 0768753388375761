"""Whether a population is too small and too far from normal for the tests of ML and MLR to keep their size."""

import numpy as np

from ...core.arrays import Array
from ...core.findings import Finding
from ...data.answers.answers import Answers

# A population is small with fewer respondents than this for each item, or than this in all.
RESPONDENTS_PER_ITEM = 20
FEWEST_RESPONDENTS = 200
# Its answers are far from normal if the items' skewness or excess kurtosis is this large on average.
SKEWNESS = 0.75
EXCESS_KURTOSIS = 1.0
# Under `FEWEST_RESPONDENTS`, even the mild skewness of ordinary rating scales is enough.
MILD_SKEWNESS = 0.5


def small_and_skewed(answers: Answers, method: str) -> list[Finding]:
    """A finding on one population's `answers`, which are fitted by the `method` "ml" or "mlr".

    MLR's correction rests on fourth moments, which such a sample estimates too poorly.
    """
    n_items = len(answers.names)
    if answers.n_samples >= max(RESPONDENTS_PER_ITEM * n_items, FEWEST_RESPONDENTS):
        return []
    skewnesses, kurtoses = _skewness_and_kurtosis(answers)
    skewness = float(np.mean(np.abs(skewnesses)))
    excess_kurtosis = float(np.mean(kurtoses)) - 3
    most_skewness = MILD_SKEWNESS if answers.n_samples < FEWEST_RESPONDENTS else SKEWNESS
    if skewness < most_skewness and excess_kurtosis < EXCESS_KURTOSIS:
        return []
    tests = "even MLR's tests" if method == "mlr" else "the tests, even with method='mlr',"
    message = (
        f"There are only {answers.n_samples:,.0f} respondents for {n_items} items, and their answers are far from "
        f"normal (on average a skewness of {skewness:.1f} in size, and an excess kurtosis of {excess_kurtosis:.1f}). "
        f"In such samples {tests} reject true models too often. Do not take a p-value a little under 0.05 for a "
        "difference between the populations; go by the sizes of the differences, and their bootstrap() intervals."
    )
    return [Finding("small_skewed_population", message, kind="data")]


def _skewness_and_kurtosis(answers: Answers) -> tuple[Array, Array]:
    """Each item's third and fourth central moments (J,), in units of its standard deviation."""
    is_answered = ~np.isnan(answers.values)
    n_answers = answers.weights @ is_answered
    means = answers.weights @ np.where(is_answered, answers.values, 0.0) / n_answers
    deviations = np.where(is_answered, answers.values - means, 0.0)
    squares = deviations * deviations
    variances = answers.weights @ squares / n_answers
    third = answers.weights @ (squares * deviations) / n_answers
    fourth = answers.weights @ (squares * squares) / n_answers
    return third / variances**1.5, fourth / variances**2
