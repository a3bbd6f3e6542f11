"""Reads plain decimal numbers from text, without holding the interpreter's lock."""

import numpy as np

from topostore.kernels.compiled import Array, int64, kernel

# Up to these limits digits and power are exact floats, so one operation rounds correctly
# (Clinger 1990, "How to read floating point numbers accurately").
MOST_DIGITS = 2**53
POWERS = np.array([float(10**power) for power in range(23)])
SPACE, TAB, RETURN, PLUS, MINUS, POINT, ZERO, NINE, SMALL_E, CAPITAL_E = b" \t\r+-.09eE"


@kernel
def read_numerals(text: Array, values: Array) -> int:
    """Fill `values` from bytes that end in a blank. Returns their count, or -1 for other text."""
    count = at = 0
    while at < len(text):
        if _is_blank(text[at]):
            at += 1
            continue
        sign, at = _sign(text, at)
        start = at
        digits, at = _digits(text, at, 0)
        length, power = at - start, 0
        if text[at] == POINT:
            start = at + 1
            digits, at = _digits(text, start, digits)
            length, power = length + at - start, start - at
        if text[at] == SMALL_E or text[at] == CAPITAL_E:
            direction, start = _sign(text, at + 1)
            exponent, at = _digits(text, start, 0)
            if at == start:
                return -1
            power += direction * exponent
        if not (length and _is_blank(text[at]) and digits < MOST_DIGITS and abs(power) <= 22):
            return -1
        values[count] = sign * (digits / POWERS[-power] if power < 0 else digits * POWERS[power])
        count += 1
    return count


@kernel
def _is_blank(byte: int) -> bool:
    return byte == SPACE or TAB <= byte <= RETURN


@kernel
def _sign(text: Array, at: int) -> tuple[int, int]:
    if text[at] == MINUS:
        return -1, at + 1
    return 1, at + 1 if text[at] == PLUS else at


@kernel
def _digits(text: Array, at: int, number: int) -> tuple[int, int]:
    while ZERO <= text[at] <= NINE:
        number = min(number * 10 + (int64(text[at]) - ZERO), MOST_DIGITS)
        at += 1
    return number, at
