"""Many cells as numbers. Each gets the value that `parse` gives it, by the quickest way that is sure to."""

import contextlib
import math
from collections.abc import Collection
from typing import Literal, NamedTuple

import numpy as np

from wetcow_torch._files.numbers import parse
from wetcow_torch._files.text.block import Block

REAL, COMPLEX, WORD = 0, 1, 2
_DIGITS = 19  # So many fit in 64 bits.
_SHORT = _DIGITS + 2  # with a sign and a decimal mark
_POWERS = np.array([float(10**power) for power in range(23)])  # All that are exact.


class Numbers(NamedTuple):
    values: np.ndarray  # in float64, or complex128 if any is complex; a word is NaN
    kinds: np.ndarray  # REAL, COMPLEX or WORD


def to_numbers(block: Block, cells: np.ndarray, decimal: str, missing: Collection[str]) -> Numbers:
    """In the shape of `cells`. Those that are spelt as in `missing` are NaN."""
    order: Literal["C", "F"] = "F" if cells.flags.f_contiguous else "C"
    flat = cells.ravel(order)
    values, kinds = np.empty(len(flat)), np.zeros(len(flat), np.int8)
    starts = block.starts[flat]
    sizes, exponents = _without_exponents(block, starts, block.sizes[flat])
    short = slice(None) if sizes.max(initial=0) <= _SHORT else (sizes <= _SHORT).nonzero()[0]
    done, has_digits = np.zeros(len(flat), bool), np.ones(len(flat), bool)
    values[short], done[short], has_digits[short] = _decimals(
        block, starts[short], sizes[short], exponents[short], decimal
    )

    if len(rest := (has_digits & ~done).nonzero()[0]):
        with contextlib.suppress(ValueError):
            values[rest], done[rest] = _floats(block.strings(flat[rest]).tolist(), decimal), True

    if len(rest := (~done).nonzero()[0]):
        places: dict[str, int] = {}
        codes = block.map(lambda cell: places.setdefault(cell.decode().strip(), len(places)), flat[rest])
        found = [math.nan if cell in missing else parse(cell, decimal) for cell in places]
        kinds[rest] = np.array([WORD if x is None else int(isinstance(x, complex)) for x in found])[codes]
        numbers = np.array([math.nan if x is None else x for x in found])
        values = values.astype(numbers.dtype, copy=False)
        values[rest] = numbers[codes]
    return Numbers(values.reshape(cells.shape, order=order), kinds.reshape(cells.shape, order=order))


def _without_exponents(block: Block, starts: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sizes less any ending such as e-05, and the exponents that those give."""
    exponents = np.zeros(len(sizes), np.int8)
    places = starts + sizes - 4
    if len(found := ((block.codes.take(places) | 32 == ord("e")) & (sizes > 4)).nonzero()[0]):
        sign, tens, ones = (block.codes[places[found] + i].astype(int) - ord("0") for i in (1, 2, 3))
        sign = ord(",") - ord("0") - sign  # The comma is between + and - in ASCII.
        valid = (abs(sign) == 1) & (tens >= 0) & (tens < 10) & (ones >= 0) & (ones < 10)
        exponents[found[valid]] = (sign * (10 * tens + ones))[valid]
        sizes[found[valid]] -= 4
    return sizes, exponents


def _decimals(
    block: Block, starts: np.ndarray, sizes: np.ndarray, exponents: np.ndarray, decimal: str
) -> tuple[np.ndarray, ...]:
    """The values of cells such as -12.345, which cells are such, and which have any digit."""
    longest = int(sizes.max(initial=1))
    characters = block.characters(starts, sizes, max(longest, 8))
    characters = np.ascontiguousarray(characters.T[:longest])
    digits = characters - np.uint8(ord("0"))
    is_digit, is_mark, negative = digits < 10, characters == ord(decimal), characters[0] == ord("-")
    digits *= is_digit
    factors = is_digit * np.uint8(9) + np.uint8(1)
    whole: np.ndarray = np.zeros(len(sizes), np.uint32 if longest <= 9 else np.uint64)
    places, marks = np.zeros((2, len(sizes)), np.uint8)
    for digit, factor, counts, mark in zip(digits, factors, is_digit, is_mark.view(np.uint8), strict=True):
        whole *= factor
        whole += digit
        marks += mark
        places += counts.view(np.uint8) & marks
    count = is_digit.sum(0, np.uint8)
    plain = (count + marks + negative == sizes) & (marks <= 1) & (count > 0) & (count <= _DIGITS)
    shifts = places.view(np.int8) - exponents
    plain &= (shifts >= 0) & (shifts < len(_POWERS))
    powers = _POWERS.take(shifts, mode="clip")
    if (
        count.max(initial=0) <= 15
    ):  # Both terms are exact, so the quotient is rounded once, as `float` rounds.
        values = whole / powers
    else:
        values, sure = _quotients(whole * plain, powers)
        plain &= sure
    values *= 1 - 2 * negative.view(np.int8)
    return values, plain, count > 0


def _quotients(whole: np.ndarray, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For whole numbers that float64 can't hold, and whether each is sure to be the nearest float.

    A first quotient is corrected by its remainder, which Dekker's product gives exactly. The correction is
    good to 51 bits, so the sum is in doubt only where changing its 40th bit changes the rounding.
    """
    high = whole.astype(float)
    low = (whole - high.astype(np.uint64)).view(np.int64)
    first = high / powers
    product, (a, b), (c, d) = first * powers, _halves(first), _halves(powers)
    lost = a * c - product + a * d + b * c + b * d
    correction = (high - product - lost + low) / powers
    values = first + correction * (1 - 2**-40)
    return values, values == first + correction * (1 + 2**-40)


def _halves(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two parts of 26 bits, whose products are exact."""
    scaled = values * (2**27 + 1)
    high = scaled - (scaled - values)
    return high, values - high


def _floats(cells: list[bytes], decimal: str) -> np.ndarray:
    joined = b"\0".join(cells)
    if b"_" in joined or (decimal == "," and b"." in joined):  # `float` would take them, but `parse` not so.
        raise ValueError(decimal)
    return np.fromiter(
        map(float, joined.replace(b",", b".").split(b"\0") if decimal == "," else cells), float
    )
