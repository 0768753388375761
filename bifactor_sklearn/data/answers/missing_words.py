"""The marks and phrases that mean "no answer".

Each is listed once. What counts as missing depends on where a text stands, so every use has its own set, derived here
with its reason.
"""

import re

from ...core.types import Label

# The vocabulary.

# What statistical programs and databases write for a missing value.
EMPTY_OR_NA = frozenset({"", "NA"})
SOFTWARE_MARKS = EMPTY_OR_NA | {".", "na", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"}
# Python's missing value as text, which is also the lowest answer of many symptom scales.
PYTHON_NONE = "None"
# What turns up in exported files alone: the results of failed formulas, MySQL's \N, and what people type.
EXPORT_MARKS = frozenset({"#NULL!", "#DIV/0!", "#VALUE!", "#NUM!", "\\N", "-", "--", "---", "?"})

# Phrases that mean no answer wherever they stand among the categories.
NO_ANSWER = re.compile(
    r"n[./]? ?a|(system |user )?missing( value| data)?|no (answer|response|reply)|skip(ped)?"
    r"|not (answered|asked|stated|ascertained|available)|refus(ed|al)( to answer)?|declined?( to (answer|state|say))?"
    r"|(i )?(would |'d )?(prefer|rather|choose) not( to)? (say|answer|respond)|keine angabe|verweigert|sans réponse"
    r"|refus|no contesta|geen antwoord"
)
# These can be the middle of a scale, or the end of one that asks how much people know or how far something applies.
UNSURE = re.compile(
    r"(i )?(do ?n[o']?t|did ?n[o']?t) know|dk|unknown|(un|not )sure|undecided|(can'?t|cannot) (say|choose|decide|tell)"
    r"|no opinion|not applicable|inapplicable|iap|does ?n[o']?t apply"
    r"|weiss nicht|(je )?ne sais pas|no sabe|no sé|weet niet"
)
# Of those, these state a position, as on how someone will vote. In a background variable they are answers.
NO_POSITION = re.compile(r"undecided|(can'?t|cannot) (choose|decide)|no opinion")
# A scale whose other labels hold one of these asks about that very thing, so that "Not sure" may be its lowest point.
SCALE_WORDS = ("know", "sure", "appl", "decide", "opinion")

# Its uses. The first three sets are compared with a text as it was written, and the other two with its lower case.

# Where a number is expected, in an array, a frame or a file. Outside a file nothing records what was read as missing,
# so the export marks are left to raise an error.
MISSING_IN_ANY_INPUT = SOFTWARE_MARKS | {PYTHON_NONE}
# What pandas may blank in a file's numeric columns. "None" must survive, since the user's scale may have it.
MISSING_WHEN_PARSING = SOFTWARE_MARKS
# In free text and IDs, which are kept as they were written, anything else may be what someone meant to write.
MISSING_IN_FREE_TEXT = EMPTY_OR_NA
# Among labels, of answers or of groups of people. There "None", "-" or "?" may be a category.
MISSING_AMONG_LABELS = frozenset(mark.casefold() for mark in SOFTWARE_MARKS)
# In a file's answers and other numbers. "None" is left out, since the user is warned when it is read as missing.
MISSING_IN_FILES = frozenset(mark.casefold() for mark in SOFTWARE_MARKS | EXPORT_MARKS)


def _phrases(label: str) -> list[str]:
    """Put a label in lower case without code and punctuation, and split it if it joins several, like "DK/Refused"."""
    text = label.casefold().replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
    text = re.sub(r"^\W*\d+\W+(?=\w)|\(vol\w*\.?\)", "", text)  # a leading code, or the remark "(volunteered)"
    text = text.replace("n/a", "na")  # This slash joins no two phrases.
    return [part.strip(" .!()[]") for part in re.split(r"/|,| or ", text)]


_MARKS_AS_PHRASES = frozenset(phrase for mark in MISSING_AMONG_LABELS for phrase in _phrases(mark))


def states_no_position(label: str) -> bool:
    """Tell whether a label says that someone has not made up their mind, as "Undecided" and "No opinion" do."""
    return any(NO_POSITION.fullmatch(phrase) for phrase in _phrases(label))


def means_no_answer(label: Label, *, unsure_too: bool) -> bool:
    """Tell whether a label such as "Refused" or "NA" stands for no answer. With `unsure_too`, "Don't know" does too."""
    if not isinstance(label, str):
        return False
    return all(
        phrase in _MARKS_AS_PHRASES or NO_ANSWER.fullmatch(phrase) or (unsure_too and UNSURE.fullmatch(phrase))
        for phrase in _phrases(label)
    )
