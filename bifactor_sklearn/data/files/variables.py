"""What an SPSS or Stata file says about its variables."""

from dataclasses import dataclass, field

# pyreadstat's form for the codes that a column declares missing: from "lo" to "hi", both included.
MissingRange = dict[str, float | str]


@dataclass
class Variables:
    """Each field is a dict by the variables' names, and may leave some out."""

    wording: dict[str, str | None] = field(default_factory=dict)
    value_labels: dict[str, dict[float | str, str]] = field(default_factory=dict)
    missing_ranges: dict[str, list[MissingRange]] = field(default_factory=dict)
    formats: dict[str, str | None] = field(default_factory=dict)  # how values are shown, as in "DATE11" or "%td"
