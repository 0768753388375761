"""Real scales with their published subscales, from the bundled data and from R's psych, psychTools and lavaan."""

import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

import bifactor_sklearn as bf

# The SPI's facets are published. Each is put here with the Big Five scale that shares the most items with it.
# A minus sign marks a facet that is scored against that scale.
SPI_DOMAINS = {
    "openness": ["Introspection", "ArtAppreciation", "Creativity", "Intellect"],
    "neuroticism": ["-EmotionalStability", "Anxiety", "Irritability", "-WellBeing"],
    "agreeableness": ["Compassion", "Trust", "Honesty"],
    "conscientiousness": ["Order", "Industry", "Perfectionism"],
    "extraversion": ["Sociability", "Charisma", "Humor", "AttentionSeeking"],
}
ANXIETY_PRESENT = [
    "tense",
    "regretful",
    "upset",
    "worrying",
    "anxious",
    "nervous",
    "jittery",
    "high.strung",
    "worried",
    "rattled",
]
ANXIETY_ABSENT = [
    "calm",
    "secure",
    "at.ease",
    "rested",
    "comfortable",
    "confident",
    "relaxed",
    "content",
    "joyful",
    "pleasant",
]
BOTH = ("bifactor", "correlated")


@dataclass(frozen=True)
class Scale:
    """`data` has the answers, with reverse-keyed items turned, or else a matrix from `n_samples` respondents."""

    name: str
    data: pd.DataFrame
    groups: dict
    models: tuple
    ordinal: bool = True
    n_samples: int | None = None


def read_r_tables():
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), folder], check=True)
        return {path.stem: pd.read_csv(path) for path in Path(folder).glob("*.csv")}


def grouped(name, table, groups, models, ordinal=True):
    """The scale of the items in `groups`, where a minus sign marks a reverse-keyed one."""
    columns = {}
    for items in groups.values():
        for item in items:
            answers = table[item.lstrip("-")]
            columns[answers.name] = answers.min() + answers.max() - answers if item.startswith("-") else answers
    unsigned = {group: [item.lstrip("-") for item in items] for group, items in groups.items()}
    return Scale(name, pd.DataFrame(columns).dropna(how="all"), unsigned, models, ordinal)


def turned(items):
    return [item[1:] if item.startswith("-") else f"-{item}" for item in items]


def in_order(columns, sizes):
    """Groups of these sizes, from consecutive columns."""
    remaining = iter(columns)
    return {f"group{number}": [next(remaining) for _ in range(size)] for number, size in enumerate(sizes, 1)}


def from_labels(bunch):
    labels = pd.Series(list(bunch.item_groups), bunch.data.columns).dropna()
    return {label: list(labels.index[labels == label]) for label in labels.unique()}


def bundled_scales():
    beliefs = bf.datasets.load_conspiracist_beliefs()
    icar = bf.datasets.load_icar()
    tests = bf.datasets.load_holzinger_swineford()
    harman = bf.datasets.load_harman24()
    return [
        Scale("Conspiracist beliefs", beliefs.data, from_labels(beliefs), BOTH),
        Scale("ICAR", icar.data.dropna(how="all"), from_labels(icar), BOTH),
        Scale("Holzinger, 24 tests", tests.data, from_labels(tests), ("bifactor",), ordinal=False),
        Scale("Harman, 24 tests", harman.data, from_labels(harman), ("bifactor",), False, harman.n_samples),
    ]


def questionnaires(tables):
    keys = tables["keys"].groupby(["table", "scale"])["item"].apply(list)

    def keyed(name, table, subscales, models):
        groups = {}
        for subscale in subscales:
            items = keys[table, subscale.lstrip("-")]
            groups[subscale.lstrip("-")] = turned(items) if subscale.startswith("-") else items
        return grouped(name, tables[table], groups, models)

    scales = [keyed(f"SPI {domain}", "spi", facets, BOTH) for domain, facets in SPI_DOMAINS.items()]
    scales += [keyed(f"BFI {trait}", "bfi", [trait], ("one factor",)) for trait in keys["bfi"].index]
    anxiety = {"present": ANXIETY_PRESENT, "absent": turned(ANXIETY_ABSENT)}
    return [
        *scales,
        keyed("BFI", "bfi", keys["bfi"].index, ("correlated",)),
        keyed("EPI neuroticism", "epi", ["N"], ("one factor",)),
        keyed("PANAS", "msq", ["PA", "NAf"], ("correlated",)),
        keyed("PANAS-X negative", "msq", ["Fear", "Hostility", "Sadness"], BOTH),
        keyed("GERAS interests", "geras", ["M.act", "F.act"], ("correlated",)),
        keyed("Gender roles", "roles", ["F5", "M5"], ("correlated",)),
        grouped("State anxiety", tables["sai"], anxiety, BOTH),
        grouped("BLOT", tables["blot"], {"all": list(tables["blot"])}, ("one factor",)),
        grouped("LSAT 6", tables["lsat6"], {"all": list(tables["lsat6"])}, ("one factor",)),
    ]


def batteries(tables):
    def matrix(name, table, sizes, n_samples, models, first=0):
        values = tables[table].set_axis(tables[table].columns)
        return Scale(name, values, in_order(values.columns[first:], sizes), models, False, n_samples)

    nine_tests = in_order([f"x{number}" for number in range(1, 10)], [3, 3, 3])
    return [
        grouped("Holzinger, 9 tests", tables["holzinger9"], nine_tests, ("correlated",), ordinal=False),
        matrix("Thurstone, 9 tests", "thurstone", [3, 3, 3], 213, BOTH),
        matrix("Holzinger, 14 tests", "holzinger14", [3, 3, 4, 4], 355, BOTH),
        matrix("Bechtoldt, 17 tests", "bechtoldt", [2, 3, 3, 3, 3, 3], 212, ("correlated",)),
        matrix("Quality of life", "chen", [5, 4, 5, 3], 403, ("bifactor",), first=1),
    ]


def real_scales():
    tables = read_r_tables()
    return bundled_scales() + questionnaires(tables) + batteries(tables)
