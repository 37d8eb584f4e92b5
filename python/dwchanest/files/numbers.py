"""Numbers as people type them and spreadsheets save them. Nothing is ever evaluated."""

import cmath
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dwchanest.model import checks

# What word processors, web pages and East Asian keyboards put in place of ASCII. Full Unicode
# normalisation would be wrong here: it turns 10² into 102.
PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2013", "-")
    | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019", "'")
)

_REAL = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?"
_IMAGINARY = rf"(?:(?:{_REAL} ?\*? ?)?[ij]|[ij] ?\*? ?{_REAL})"
NUMBER = rf"[+-]?(?:{_REAL} ?(?:[+-]|\+ ?-) ?{_IMAGINARY}|{_IMAGINARY}|{_REAL})"
_NUMBER = re.compile(NUMBER)
_UNIT_FIRST = re.compile(r"j([0-9.].*)")
# No number is this long, and the pattern above need not look at a megabyte of digits.
_LONGEST = 100
# No setting comes near this, and products of a few such numbers are still finite.
_LARGEST = 1e50
_NUMBER_TYPES: tuple[type[Any], ...] = (int, float, complex, np.number)


def parse_number(text: str) -> complex | None:
    """Return the finite number that `text` spells, or None.

    It takes `1.5`, `1,5`, `2e-9`, `1+2i`, `1 - 2j`, `1-j2` and `(1+2j)`.
    """
    plain = (text if text.isascii() else text.translate(PLAIN)).strip().lower().replace(",", ".")
    if plain.startswith("(") and plain.endswith("j)"):
        plain = plain[1:-1]
    if len(plain) > _LONGEST or not _NUMBER.fullmatch(plain):
        return None
    plain = plain.replace(" ", "").replace("*", "").replace("i", "j").replace("+-", "-")
    number = complex(_UNIT_FIRST.sub(r"\1j", plain) if "j" in plain else plain)
    return number if cmath.isfinite(number) else None


def is_infinity(value: object) -> bool:
    """Whether a setting that may be unbounded, such as a range, is infinite or left empty."""
    return str(value).strip().lower().lstrip("+") in ("", "inf", "infinity", "∞")


def thousands_mark(text: str) -> str | None:
    """Return the comma or point of a number such as 1,234 or 1,234+5j, which has two readings."""
    parts = [part for part in re.findall(r"[0-9.,]+[eE]?", text) if "." in part or "," in part]
    matches = [re.fullmatch(r"[1-9][0-9]{0,2}([.,])[0-9]{3}", part) for part in parts]
    return matches[0][1] if matches and matches[0] and all(matches) else None


def to_number(name: str, value: Any) -> Any:
    """Return a setting that may be in quotes as an int, float or complex number."""
    if isinstance(value, _NUMBER_TYPES) and not isinstance(value, bool):
        if abs(value) > _LARGEST:
            raise ValueError(f"{name} is {quoted(value)}, which is too large; check its exponent")
        return value
    if isinstance(value, str) and thousands_mark(value.translate(PLAIN)) == ",":
        raise ValueError(
            f"{name} is {value}: is that comma a decimal mark? "
            "Write a point for that, and nothing between thousands"
        )
    number = parse_number(value) if isinstance(value, str) else None
    if number is None:
        raise ValueError(f"{name} is {quoted(value)}; give a number, with no unit after it")
    if re.fullmatch(r"[+-]?[0-9]+", str(value).strip()):
        return int(str(value))
    return to_number(name, number if number.imag else number.real)


def to_flag(name: str, value: object) -> bool:
    """Return a setting that may be in quotes as a bool."""
    if isinstance(value, str):
        value = {"true": True, "false": False}.get(value.strip().lower(), value)
    return checks.flag(name, value)


def to_array(name: str, value: object) -> NDArray[Any]:
    """Return nested lists of numbers, which may be in quotes, as an array."""

    def convert(item: object) -> Any:
        if isinstance(item, list | tuple | np.ndarray):
            return [convert(inner) for inner in item]
        return to_number(name, item) * 1.0

    return checks.numeric_array(name, convert(value))


def counted(count: int, noun: str) -> str:
    """Return "1 frame" or "2,000 frames"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def quoted(value: object, longest: int = 40) -> str:
    """Return `value` for a message: in quotes, short, and with control characters spelt out."""
    text = repr(value)
    return text if len(text) <= longest else text[:longest] + "..."
