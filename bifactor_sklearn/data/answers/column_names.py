"""Column names that suggest an ID or a fact about the person, and not an item.

Each word for an ID is listed once, and the pattern for each use is derived here with its reason. The patterns ignore
case, and unless noted are meant to match a whole name.
"""

import re

# The vocabulary of IDs, as parts of regular expressions.

# Nouns for a respondent. The first kind names an ID even on its own, and the second only with a suffix.
_RESPONDENT = "case|subject|respondent|participant"
_PERSON = "person|user"
# These may name an item even with a suffix, as "response_no" does beside "response_yes".
_RECORD = "record|response"
_SUFFIX = "(id|no|nr|number)"
# The ID of anything, such as "school_id".
_ANY_ID = r"(.*[ _.])?id"
# What programs call the row numbers that they write. "Index" may also be a score, as in "stress index".
_ROW_NUMBER = r"Unnamed: \d+|row|(.*[ _.])?index"

# A name that says in so many words that it is an ID.
_EXPLICIT_ID = rf"{_ANY_ID}|({_RESPONDENT}|{_PERSON}|row)[ _.]?{_SUFFIX}"

# Its uses.

# Any likely ID. It keeps a file's column from being chosen as an item or respelled, and in a fit it counts against a
# column whose values all differ.
ID_NAME = re.compile(rf"{_EXPLICIT_ID}|{_RESPONDENT}|{_ROW_NUMBER}", re.IGNORECASE)

# An ID that should have one row for each value, which those of schools or the row numbers of joined files need not.
# It is tried only on columns that are no items, so even the ambiguous nouns count.
RESPONDENT_ID_NAME = re.compile(rf"id|({_RESPONDENT}|{_PERSON}|{_RECORD})[ _.]?{_SUFFIX}?", re.IGNORECASE)

# A name that is by itself a reason to warn of a column that the user passed as an item. So only explicit IDs count.
BACKGROUND_NAME = re.compile(
    rf"{_EXPLICIT_ID}|age([ _.]?(years|yrs|group))?|sex|gender|(birth[ _.]?)?year|wave|duration.*|timestamp",
    re.IGNORECASE,
)

# Weaker signs of a background variable or a total, which count only where the items of a file have to be guessed.
ABOUT_THE_PERSON = re.compile(
    r"(.*[ _.])?(age|sex|gender|educ?(ation)?|income|race|ethnicity|country|region|school|grade|class|cohort|site|group"
    r"|condition|status|progress|finished|consent|weight|total|sum|score|mean|latitude|longitude|month|day|date|time"
    r"|alter|geschlecht|edad|sexo|sexe|lastpage|seed)([ _.]?(level|group|years|yrs|score))?"
    r"|(age|total|sum|mean)[ _.].*|.*___.*",
    re.IGNORECASE,
)

# The patterns below are searched for in a name's words, which `name_words` gives.

# What several people share. Such a column repeats without anyone's having answered twice.
CLUSTER_WORDS = re.compile(
    r"\b(school|sch|schule|class|classroom|klasse|course|teacher|college|university|site|cent(er|re)|clinic|hospital"
    r"|ward|practice|therapist|doctor|physician|provider|interviewer|rater|team|department|unit|firm|company|manager"
    r"|supervisor|leader|org(ani[sz]ation)?|family|fam|household|hh|couple|dyad|pair|cluster|psu|strat(um|a)|group"
    r"|country|region|state|county|district|city|town|village|zip|zipcode|postcode)"
    r"(e?s)? ?(id|no|nr|num|number|code|name)?$"
    r"|^study$"  # A "study_id" is usually the person's.
)
# What tells the members of a cluster apart.
MEMBER_WORDS = re.compile(r"\b(member|twin|sibling|partner|spouse|role|informant|child|pupil|student|seat|person)")
# What tells one person's rows apart, as a column's name or as its values.
OCCASION_WORDS = re.compile(
    r"\b(visit|wave|welle|time|timepoint|occasion|session|event|phase|round|assessment|measurement|day|week|month|year"
    r"|date|mzp|zeitpunkt|baseline|follow ?up|pre|post|pretest|posttest|retest|beep|t \d)s?\b|^tp?$"
)
# What stays the same in all of a person's rows, or nearly so, and differs within most clusters.
PERSONAL_WORDS = re.compile(r"\b(sex|gender|female|male|geschlecht|sexo|sexe|age|alter|edad|birth\w*|born|dob)\b")
# The three columns of a file that has a row for each person and item.
PERSON_WORDS = re.compile(rf"\b({_RESPONDENT}|{_PERSON}|subj|student|patient)|\b(study|sub|p|s|u)?id$")
ITEM_WORDS = re.compile(r"\b(item|itemid|question|questionid|qid|variable|statement|frage)s?\b|^(name|key)$")
ANSWER_WORDS = re.compile(r"^((item|raw) )?(answer|resp|response|value|score|rating|antwort)( (value|code|text))?$")


def name_words(name: str) -> str:
    """Return a name as words in lower case with single spaces: "school id 2" for "SchoolID_2"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W\d_]+|\d+", spaced)).casefold()


def is_named(name: str, words: re.Pattern[str]) -> bool:
    """Tell whether one of the patterns of words is found in a name."""
    return words.search(name_words(name)) is not None
