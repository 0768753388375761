"""Which encoding a text file is in. Only Unicode can be recognized; a code page has to be guessed or told."""

import codecs
import re

from .export import Notes

# The mark of little-endian UTF-32 begins with that of UTF-16, and so comes first.
BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
WESTERN_EUROPEAN = "cp1252"
# Of those that fit equally well, the first is taken.
CODE_PAGES = [
    WESTERN_EUROPEAN,
    *(f"cp{number}" for number in (1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949, 950, 850)),
    "mac-roman",
]
END_OF_FILE = "\x1a"  # Ctrl-Z, with which DOS programs end a text file

# How much of the file is searched for the zeros of UTF-16, and for the user's words.
BYTES_FOR_ZEROS = 4096
BYTES_FOR_WORDS = 2**20
# A file is damaged UTF-8 if at most one in this many of its characters beyond ASCII cannot be read.
CHARACTERS_PER_BAD_BYTE = 4


def as_utf8(content: bytes, encoding: str | None, expected_words: list[str], notes: Notes) -> bytes:
    """Recode a text file as UTF-8. If nothing changes, `content` itself is returned.

    `expected_words` are those that the user says are in the file, and help to tell the code page.
    """
    encoding = encoding or _unicode_encoding(content)
    if encoding is None and _is_plain_ascii(content):
        return content
    text = _decode(content, encoding, expected_words, notes)
    text = text.lstrip("\N{ZERO WIDTH NO-BREAK SPACE}").rstrip("\0" + END_OF_FILE)
    if "\0" in text:
        line = _first_line_with(text, "\0")
        raise ValueError(
            f"Line {line:,} holds a zero byte, so the file is damaged or is not text, an xlsx workbook, SPSS "
            "or Stata. Export it again as one of those; if it is sound text, pass its encoding=."
        )
    recoded = text.encode()
    return content if recoded == content else recoded


def text_encoding(content: bytes, encoding: str | None, notes: Notes) -> str:
    """Return the encoding of texts that are counted in bytes, and so cannot be recoded all at once."""
    if content.isascii():
        return "ascii"
    text = _decode(content, encoding, [], notes)
    return encoding or (WESTERN_EUROPEAN if text == content.decode(WESTERN_EUROPEAN, "replace") else "utf-8")


def _is_plain_ascii(content: bytes) -> bool:
    return content.isascii() and b"\0" not in content and not content.endswith(END_OF_FILE.encode())


def _first_line_with(text: str, character: str) -> int:
    return text.count("\n", 0, text.index(character)) + 1


def _unicode_encoding(content: bytes) -> str | None:
    """Recognize an encoding by its byte-order mark, or by the zero that UTF-16 puts beside every digit."""
    for mark, encoding in BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:BYTES_FOR_ZEROS]
    even_zeros = head[::2].count(0)
    odd_zeros = head[1::2].count(0)
    fewer, more = sorted([even_zeros, odd_zeros])
    many_zeros = more > len(head) / 10
    on_one_side = fewer < more / 10
    if many_zeros and on_one_side:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None


def _decode(content: bytes, encoding: str | None, expected_words: list[str], notes: Notes) -> str:
    """Decode in the given encoding. Without one, try UTF-8, then UTF-8 with a few bad bytes, then a code page."""
    first_choice = encoding or "utf-8"
    try:
        text = content.decode(first_choice)
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not known. Use a name such as 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise ValueError(
                f"The file is not {encoding} throughout: byte {error.start:,} does not fit. Export it again, or pass "
                "another encoding=."
            ) from None
        return _decode_damaged_utf8(content, notes) or _decode_code_page(content, expected_words, notes)
    notes.add(f"The encoding is {first_choice.upper()}.")
    return text


def _decode_damaged_utf8(content: bytes, notes: Notes) -> str | None:
    """Return the text if most characters beyond ASCII are sound UTF-8, and else None."""
    text = content.decode("utf-8", "replace")
    n_bad = text.count("\N{REPLACEMENT CHARACTER}")
    n_beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    if n_beyond_ascii < CHARACTERS_PER_BAD_BYTE * n_bad:
        return None
    line = _first_line_with(text, "\N{REPLACEMENT CHARACTER}")
    notes.warn(f"The file is UTF-8 but for {n_bad:,} byte(s), the first on line {line:,}, which could not be read.")
    return text


def _decode_code_page(content: bytes, expected_words: list[str], notes: Notes) -> str:
    """Decode in the code page that shows most of the user's words, or else as Western European with a warning."""
    code_page = _code_page_showing(expected_words, content)
    if code_page is not None:
        notes.add(f"The encoding is {code_page}, in which the given items and answers are found.")
        return content.decode(code_page, "replace")
    text = content.decode(WESTERN_EUROPEAN, "replace")
    if beyond_ascii := re.search(r"[^\x00-\x7f]", text):
        context = text[max(beyond_ascii.start() - 20, 0) : beyond_ascii.end() + 20]
        word = re.findall(r"\w*[^\x00-\x7f]+\w*", context)[0]
        notes.warn(
            f"The file is not Unicode, so it was read as Western European (cp1252), which gives {word!r}. Numbers are "
            "not affected; if the text is garbled, pass encoding=, such as 'cp1250' or 'cp1251'."
        )
    return text


def _code_page_showing(expected_words: list[str], content: bytes) -> str | None:
    """Return the code page in which most of the words beyond ASCII appear, or None if none appears in any."""
    words = [word.casefold() for word in expected_words if not word.isascii()]
    if not words:
        return None

    def n_words_shown(code_page: str) -> int:
        head = content[:BYTES_FOR_WORDS].decode(code_page, "replace").casefold()
        return sum(word in head for word in words)

    counts = [n_words_shown(code_page) for code_page in CODE_PAGES]
    return CODE_PAGES[counts.index(max(counts))] if any(counts) else None
