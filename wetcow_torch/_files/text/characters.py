"""A text file's characters, whatever its encoding and line ends."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np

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
_CP1252 = {chr(0xDC00 + byte): bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
_BLOCK = 2**16
_CONTROLS = "".join(map(chr, [*range(0x09), *range(0x0E, 0x20)]))
_CONTROL = re.compile(f"[{_CONTROLS}]")


def each_line(path: Path) -> Iterator[str]:
    """The lines without their ends. The last is empty if the file ends a line."""
    for _, text in pieces(path):
        yield from text.split("\n")


def pieces(path: Path) -> Iterator[tuple[int, str]]:
    """Whole lines, some at a time, with the number of the first. Joined by line ends, they are the text."""
    limits.check_text_size(path, "Save it as .npz")
    count, rest = 0, ""
    for block in _blocks(path):
        text, ended, rest = (rest + block).rpartition("\n")
        lines = int(np.count_nonzero(np.frombuffer(block.encode(), np.uint8) == ord("\n")))
        damaged = any(map(block.__contains__, _CONTROLS))  # which is ten times as fast as the pattern
        for i, line in enumerate(
            (text + ended + rest.rstrip("\x1a")).split("\n") if damaged else [], count + 1
        ):
            if control := _CONTROL.search(line):
                raise FileError(
                    f"{path}, line {i}: holds the control character {control[0]!r}, so it is damaged or not "
                    "text. Save it as CSV, .npy, .npz or .mat."
                )
        if count + lines > limits.MAX_LINES:
            raise FileError(f"{path}: is past the limit of {limits.MAX_LINES:,} lines. Save it as .npz.")
        if max(len(text.partition("\n")[0]), len(rest)) > limits.MAX_LINE_LENGTH:
            raise FileError(
                f"{path}, line {count + 1}: is past the limit of {limits.MAX_LINE_LENGTH:,} characters. "
                "Save it as .npz."
            )
        if ended:
            yield count + 1, text
        count += lines
    yield count + 1, rest.rstrip("\x1a")  # DOS ends a file so.


def is_unicode(path: Path) -> bool:
    """If not, the letters beyond ASCII are taken for cp1252's."""
    try:
        with path.open(encoding=encoding_of(path) or "utf-8") as file:
            while file.read(_BLOCK):
                pass
    except UnicodeDecodeError:
        return False
    return True


def encoding_of(path: Path) -> str | None:
    """None unless the first bytes show it."""
    with path.open("rb") as file:
        content = file.read(4096)
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    # Without a mark, UTF-16 shows by the zero byte in each digit and delimiter.
    even, odd = content[::2].count(0), content[1::2].count(0)
    if encoding is None and max(even, odd) > len(content) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return encoding


def _blocks(path: Path) -> Iterator[str]:
    encoding = encoding_of(path)
    # Numbers are the same in every code page. What is valid UTF-8 stays so.
    with path.open(encoding=encoding or "utf-8", errors="strict" if encoding else "surrogateescape") as file:
        try:
            while block := file.read(_BLOCK):
                for escape, letter in () if block.isascii() else _CP1252.items():
                    block = block.replace(escape, letter)
                yield block.replace("\ufeff", "")
        except UnicodeDecodeError as error:
            byte = cast(BinaryIO, file.buffer).tell() - len(error.object) + error.start
            raise FileError(
                f"{path}, byte {byte}: is not valid {str(encoding).upper()} ({error.reason}), so the file "
                "is cut short or damaged. Copy or save it again."
            ) from None
