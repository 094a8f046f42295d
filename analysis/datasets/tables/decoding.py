"""A text file as blocks of whole lines in UTF-8, however it was saved."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain

import chardet

from analysis.datasets.inputs.options import NoTable
from analysis.datasets.inputs.source_files import SourceFile
from analysis.system.errors import DataError

BLOCK_BYTES = 4 << 20
_MAX_LINE_BYTES = 16 << 20
# Among all the encodings that it knows, chardet takes a table's few words for the wrong one.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "gb18030")
_CELL_END = re.compile(rb"[\t,;]|(?<=\d)\|")  # elsewhere a bar may be half of a Chinese character
_CONTROLS = bytes([*range(1, 9), 11, 12, *range(14, 32)])
# Some cyclers pad a field with zero bytes. A power cut leaves far longer runs of them.
_PADDING = re.compile(rb"(?<!\0)\0{1,64}(?=[\t,;\n ])|(?<![^\t,;\n ])\0{1,64}(?!\0)")


def text_blocks(file: SourceFile) -> Iterator[bytes]:
    """The file in UTF-8 with Unix line ends. Only the last block may end in the middle of a line."""
    chunks = file.chunks(BLOCK_BYTES)
    if not (head := next(chunks, b"")).strip():
        raise NoTable(f"{file.label} is empty")
    chunks, lines = chain([head], chunks), 0
    # In these, a line cannot be told by its last byte.
    if b"\0" in head[:2000] and (encoding := _encoding(head[:2000])).startswith(("utf-16", "utf-32")):
        chunks = (text.encode() for text in codecs.iterdecode(chunks, encoding))
    try:
        for block in _whole_lines(chunks, file.label):
            if not lines:
                _refuse_binary(block := block.removeprefix(codecs.BOM_UTF8), file.label)
            block = block.translate(None, _CONTROLS)
            if b"\r" in block:
                block = block.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if b"\0" in block and (zero := (block := _PADDING.sub(b"", block)).find(b"\0")) >= 0:
                line = lines + block.count(b"\n", 0, zero) + 1
                raise DataError(
                    f"{file.label}, line {line}: the file is damaged from here on (it holds zero bytes)"
                )
            lines += block.count(b"\n")
            yield block if block.isascii() else _as_utf8(block)
    except UnicodeError as error:
        raise DataError(f"{file.label} is damaged, cut short or not text: {error}") from error


def _encoding(data: bytes) -> str:
    return (chardet.detect(data, include_encodings=_ENCODINGS)["encoding"] or "utf-8").lower()


def _as_utf8(block: bytes) -> bytes:
    """Only the cells that are not ASCII tell the encoding. Given whole rows, chardet often errs."""
    lines = (line for line in block.split(b"\n") if not line.isascii())
    words = dict.fromkeys(cell for line in lines for cell in _CELL_END.split(line) if not cell.isascii())
    return block.decode(_encoding(b" ".join(words)), errors="replace").encode()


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
        raise NoTable(
            f"{label} is in no format that Cellrig reads. From a cycler's own software, export text or Excel"
        )
