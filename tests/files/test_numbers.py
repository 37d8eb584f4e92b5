import pytest
from hypothesis import given
from hypothesis import strategies as st

from dwchanest.files.numbers import parse_number, to_number


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1,5", 1.5),
        (" 2E-9 ", 2e-9),
        ("\u22123", -3),
        ("１２", 12),
        (".5", 0.5),
        ("1+2i", 1 + 2j),
        ("0,5 - 0,25J", 0.5 - 0.25j),
        ("1-j2", 1 - 2j),
        ("1+-2i", 1 - 2j),
        ("1e-3+2e-3*i", 1e-3 + 2e-3j),
        ("(1+2j)", 1 + 2j),
        ("-i", -1j),
    ],
)
def test_numbers_read_as_people_write_them(text, value):
    assert parse_number(text) == value


@pytest.mark.parametrize(
    "text", ["", "nan", "inf", "1e999", "10²", "1_000", "1 2", "(5)", "2*3", "1,2,3", "exit()"]
)
def test_anything_else_is_no_number(text):
    assert parse_number(text) is None


@given(st.complex_numbers(allow_nan=False, allow_infinity=False))
def test_what_python_prints_reads_back_exactly(number):
    assert parse_number(repr(number)) == number


def test_a_comma_that_may_part_thousands_gets_a_question():
    with pytest.raises(ValueError, match="decimal mark"):
        to_number("fft_len", "1,024")
