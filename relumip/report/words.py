"""Users' text and numbers as every format shows them."""

import re

#: Controls, halves of surrogate pairs, non-characters, and marks that reverse the text after them.
_UNSHOWN = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff\u202a-\u202e\u2066-\u2069]")
_BREAKS = re.compile(r"[\t\n\r]+")


def visible(text: object) -> str:
    """On one line, with a question mark for each character that no file or screen can show."""
    return _UNSHOWN.sub("?", _BREAKS.sub(" ", str(text)))


def shortened(text: object, length: int) -> str:
    """Cut in the middle, as names and times tend to differ at their ends."""
    whole = visible(text)
    if len(whole) <= length:
        return whole
    head = length // 2
    return f"{whole[:head]}…{whole[head + 1 - length :]}"


def looks_like_formula(text: str) -> bool:
    return text.lstrip().startswith(("=", "+", "-", "@"))


def rounded(value: float, digits: int = 6) -> str:
    """To so many significant digits, with a power of ten only for the very large and small."""
    if 10**digits - 1 <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}"
