"""A text file as blocks of whole lines in UTF-8, however it was saved."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain

from analysis.datasets.inputs.source_files import SourceFile
from analysis.system.errors import DataError

BLOCK_BYTES = 4 << 20
_MAX_LINE_BYTES = 16 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROLS = bytes([*range(1, 9), 11, 12, *range(14, 32)])
# Some cyclers pad a field with zero bytes. A power cut leaves far longer runs of them.
_PADDING = re.compile(rb"(?<!\0)\0{1,64}(?=[\t,;\n ])|(?<![^\t,;\n ])\0{1,64}(?!\0)")


def text_blocks(file: SourceFile) -> Iterator[bytes]:
    """Each ends with a line's end, unless it is the last and the file does not."""
    chunks = file.chunks(BLOCK_BYTES)
    if not (head := next(chunks, b"")).strip():
        raise DataError(f"{file.label} is empty")
    wide, chinese, lines = _wide_encoding(head), "电压".encode("gbk") in head[:20_000], 0
    try:
        for block in _whole_lines(_narrowed(chain([head], chunks), wide), file.label):
            if not lines:
                _refuse_binary(block := block.removeprefix(codecs.BOM_UTF8), file.label)
            block = _as_utf8(block, chinese).translate(None, _CONTROLS)
            if b"\r" in block:
                block = block.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if b"\0" in block and (zero := (block := _PADDING.sub(b"", block)).find(b"\0")) >= 0:
                line = lines + block.count(b"\n", 0, zero) + 1
                raise DataError(
                    f"{file.label}, line {line}: the file is damaged from here on (it holds zero bytes)"
                )
            lines += block.count(b"\n")
            yield block
    except UnicodeError as error:
        raise DataError(f"{file.label} is damaged, cut short or not text: {error}") from error


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    head = head[:2000]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[offset::2].count(0) > 0.4 * len(head) and not head[1 - offset :: 2].count(0):
            return encoding
    return None


def _narrowed(chunks: Iterator[bytes], wide: str | None) -> Iterator[bytes]:
    return (text.encode() for text in codecs.iterdecode(chunks, wide)) if wide else chunks


def _whole_lines(chunks: Iterator[bytes], label: str) -> Iterator[bytes]:
    held = next(chunks, b"")
    for chunk in chunks:
        # A return at the very end may be the first half of a line's end.
        if end := 1 + (held.rfind(b"\n") if b"\n" in held else held.rfind(b"\r", 0, -2)):
            yield held[:end]
        elif len(held) > _MAX_LINE_BYTES:
            _refuse_binary(held, label)
            raise DataError(f"{label} has a line of over {_MAX_LINE_BYTES >> 20} MiB, and is no table")
        held = held[end:] + chunk
    yield held


def _refuse_binary(block: bytes, label: str) -> None:
    head = block[:4096].rstrip(b"\0\x1a")
    if not head or len(head.translate(None, b"\0" + _CONTROLS)) < 0.92 * len(head):
        raise DataError(
            f"{label} is in no format that Cellrig reads. From a cycler's own software, export text or Excel"
        )


def _as_utf8(block: bytes, chinese: bool) -> bytes:
    try:
        return block if block.isascii() else block.decode().encode()
    except UnicodeDecodeError:
        # Digits are alike in all code pages, and a garbled unit is refused later, so this guess is safe.
        return block.decode("gb18030" if chinese else "cp1252", errors="replace").encode()
