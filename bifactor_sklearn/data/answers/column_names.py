"""Column names that suggest an ID or a fact about the person, and not an item.

Each word for an ID is listed once, and the pattern for each use is derived here with its reason. The patterns ignore
case, and are meant to match a whole name.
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
