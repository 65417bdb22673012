"""A text file's characters, whatever its encoding and line ends."""

import codecs
import re
from pathlib import Path

from wetcow_torch._files import limits
from wetcow_torch._files.limits import FileError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a spreadsheet. Export it as CSV, or name it .npz if NumPy wrote it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Export it as CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it",
    b"\x93NUMPY": "a NumPy array. Name it .npy",
    b"MATLAB 5.0 MAT": "a MATLAB file. Name it .mat",
}
_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


def read_lines(path: Path) -> list[str]:
    """The lines without their ends. The last is empty if the file ends with a line end."""
    if (size := path.stat().st_size) > limits.MAX_TEXT_BYTES:
        raise FileError(
            f"{path}: has {size:,} bytes, past the limit of {limits.MAX_TEXT_BYTES:,} for text. "
            "Save it as .npz."
        )
    text = _decode(path, path.read_bytes()).replace("\ufeff", "").rstrip("\x1a")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise FileError(
            f"{path}, line {line}: holds the control character {control[0]!r}, so it is damaged or not text. "
            "Save it as CSV, .npy, .npz or .mat."
        )
    if text.count("\n") > limits.MAX_LINES:
        raise FileError(f"{path}: is past the limit of {limits.MAX_LINES:,} lines. Save it as .npz.")
    lines = text.split("\n")
    if len(longest := max(lines, key=len)) > limits.MAX_LINE_LENGTH:
        raise FileError(
            f"{path}, line {lines.index(longest) + 1}: is past the limit of {limits.MAX_LINE_LENGTH:,} "
            "characters. Save it as .npz."
        )
    return lines


def is_unicode(path: Path) -> bool:
    """If not, `read_lines` takes the letters beyond ASCII for cp1252's."""
    content = path.read_bytes()
    return bool(_encoding(content)) or content.decode(errors="ignore").encode() == content


def _encoding(content: bytes) -> str | None:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    # Without a mark, UTF-16 shows by the zero byte in each digit and delimiter.
    even, odd = content[:4096:2].count(0), content[1:4096:2].count(0)
    if encoding is None and max(even, odd) > len(content[:4096]) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return encoding


def _decode(path: Path, content: bytes) -> str:
    for start, kind in _NOT_TEXT.items():
        if content.startswith(start):
            raise FileError(f"{path}: is not text but {kind}.")
    encoding = _encoding(content)
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is None:  # Numbers are the same in every code page. What is valid UTF-8 stays so.
            return content.decode(errors="surrogateescape").translate(_CP1252)
        raise FileError(
            f"{path}, byte {error.start}: is not valid {encoding.upper()} ({error.reason}), so the file "
            "is cut short or damaged. Copy or save it again."
        ) from None
