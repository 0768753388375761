"""Which encoding a text file is in. Only Unicode can be recognized; a code page has to be guessed or told."""

import codecs
import re

from .export import Notes

MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
CODE_PAGES = [f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949, 950, 850)]
HEAD = 2**20


def as_utf8(content: bytes, encoding: str | None, expected: list[str], notes: Notes) -> bytes:
    """`expected` holds words that the user says are in the file. If nothing changes, `content` itself is returned."""
    encoding = encoding or _marked(content)
    if encoding is None and content.isascii() and b"\0" not in content and not content.endswith(b"\x1a"):
        return content
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not known. Use a name such as 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise ValueError(
                f"The file is not {encoding} throughout: byte {error.start:,} does not fit. Export it again, or pass "
                "another encoding=."
            ) from None
        text = _nearly_utf8(content, notes) or _in_a_code_page(content, expected, notes)
    else:
        notes.tell(f"The encoding is {(encoding or 'utf-8').upper()}.")
    text = text.lstrip("\N{ZERO WIDTH NO-BREAK SPACE}").rstrip("\0\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"Line {line:,} holds a zero byte, so the file is damaged or is not text, an xlsx workbook, SPSS (.sav) "
            "or Stata (.dta). Export it again as one of those; if it is sound text, pass its encoding=."
        )
    recoded = text.encode()
    return content if recoded == content else recoded


def _marked(content: bytes) -> str | None:
    """By a byte-order mark, or by the zeros that UTF-16 puts beside every digit."""
    for mark, encoding in MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 10 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _nearly_utf8(content: bytes, notes: Notes) -> str:
    """Empty, unless most characters beyond ASCII are sound UTF-8."""
    text = content.decode("utf-8", "replace")
    lost = text.count("\N{REPLACEMENT CHARACTER}")
    if len(text) - len(text.encode("ascii", "ignore")) < 4 * lost:
        return ""
    line = text.count("\n", 0, text.index("\N{REPLACEMENT CHARACTER}")) + 1
    notes.doubt(f"The file is UTF-8 but for {lost:,} byte(s), the first on line {line:,}, which could not be read.")
    return text


def _in_a_code_page(content: bytes, expected: list[str], notes: Notes) -> str:
    words = [word.casefold() for word in expected if not word.isascii()]
    heads = {page: content[:HEAD].decode(page, "replace").casefold() for page in [*CODE_PAGES, "mac-roman"] if words}
    found = {page: sum(word in head for word in words) for page, head in heads.items()}
    page = max(found, key=found.__getitem__, default="cp1252")
    text = content.decode(page, "replace")
    if found.get(page):
        notes.tell(f"The encoding is {page}, in which the given items and answers are found.")
    elif odd := re.search(r"[^\x00-\x7f]", text):
        near = text[max(odd.start() - 20, 0) : odd.end() + 20]
        word = re.findall(r"\w*[^\x00-\x7f]+\w*", near)[0]
        notes.doubt(
            f"The file is not Unicode, so it was read as Western European (cp1252), which gives {word!r}. Numbers are "
            "not affected; if the text is garbled, pass encoding=, such as 'cp1250' or 'cp1251'."
        )
    return text
