"""How a cell spells a name, or says that it has no value."""

import re
import unicodedata

MISSING = ("", "?", "null", "NULL")
_DECIMAL_NUMBER = re.compile(r"[+-]?\d+[.,]\d*(?:[eE]\+?\d\d?)?")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+")


def label_name(cell: str) -> str:
    """One spelling for 1, 1.0 and 1.0000e+00, which are the same class. A missing label is empty."""
    cell = unicodedata.normalize("NFC", cell.strip())
    if (
        _DECIMAL_NUMBER.fullmatch(cell)
        and (value := float(cell.replace(",", "."))).is_integer()
        and abs(value) < 2**53
    ):
        return str(int(value))
    if _DECIMAL_COMMA.fullmatch(cell):
        return cell.replace(",", ".")
    return "" if cell in ("?", "nan", "NaN") else cell
