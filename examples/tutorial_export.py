"""Write export.csv, the file of docs/tutorial.md: a made-up questionnaire, saved as survey tools save them.

The answers are simulated, so the truth is known. There is a general factor and three group factors. Women are 0.3
higher on the general factor, and besides that item q7 is biased by 0.5. Days off work correlate 0.4 with the general
factor and 0.3 with fatigue, and age with nothing.
"""

import numpy as np
import pandas as pd

ITEMS = [  # wording, group, general loading, group loading
    ("I worry about small things", 1, 0.50, 0.60),
    ("I expect the worst", 1, 0.70, 0.35),
    ("I feel calm", 1, -0.55, -0.45),
    ("My thoughts go round in circles", 1, 0.45, 0.62),
    ("I feel tense", 1, 0.75, 0.30),
    ("I wake up tired", 2, 0.45, 0.65),
    ("I need a rest by the afternoon", 2, 0.55, 0.45),
    ("I am full of energy", 2, -0.50, -0.58),
    ("Everything is an effort", 2, 0.76, 0.28),
    ("I feel worn out", 2, 0.68, 0.40),
    ("I lose the thread when I read", 3, 0.42, 0.62),
    ("I forget appointments", 3, 0.48, 0.52),
    ("I can keep my mind on a task", 3, -0.62, -0.42),
    ("I cannot make up my mind", 3, 0.72, 0.30),
    ("I make careless mistakes", 3, 0.55, 0.48),
]
SCALE = np.array(["Never", "Rarely", "Sometimes", "Often", "Always"], dtype=object)
N, rng = 1200, np.random.default_rng(1)

woman, factors = rng.random(N) < 0.55, rng.normal(size=(N, 4))
factors[:, 0] += 0.3 * woman
people = {
    "ResponseId": [f"R_{number:05x}" for number in rng.choice(16**5, N, replace=False)],
    "StartDate": pd.date_range("2025-03-03", periods=N, freq="37min").astype(str),
    "gender": np.where(woman, rng.choice(["Woman", "woman"], N, p=[0.9, 0.1]), "Man"),
    "age": rng.integers(19, 67, N),
    "days_off": np.maximum(12 + 4 * (factors @ [0.4, 0, 0.3, 0] + rng.normal(size=N) * 0.75**0.5), 0).round(),
}
answers, wording = {}, dict(zip(people, people, strict=True))
for number, (text, group, general, own) in enumerate(ITEMS, 1):
    response = general * factors[:, 0] + own * factors[:, group] + rng.normal(size=N) * (1 - general**2 - own**2) ** 0.5
    words = SCALE[np.searchsorted([-1.0, -0.1, 0.7, 1.5], response + 0.5 * woman * (number == 7))]
    words[rng.random(N) < 0.01], words[rng.random(N) < 0.01] = "", "Prefer not to say"
    words[:3] = ""
    answers[f"q{number}"], wording[f"q{number}"] = words, text

header = pd.DataFrame([wording, {name: f'{{"ImportId":"{name}"}}' for name in wording}])
pd.concat([header, pd.DataFrame(people | answers)]).to_csv("export.csv", sep=";", index=False, encoding="utf-16")
print("Wrote export.csv")
