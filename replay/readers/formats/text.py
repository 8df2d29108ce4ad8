"""Turns text in any encoding and with any line ends into blocks of whole UTF-8 lines."""

import codecs
from collections.abc import Iterator

import numpy as np

from replay.readers import limits
from replay.readers.formats.sources import DamagedError, Source
from streamer.support.errors import InputError

BLOCK_BYTES = 2 * limits.MB
# Digits and dates are the same in all of these. The header chooses among them.
CODE_PAGES = ("cp1252", "gb18030", "cp932", "cp949", "cp1251")
_QUOTED_LINES = 100


def decoded(head: bytes, encoding: str) -> str:
    text = codecs.getincrementaldecoder(encoding)("replace").decode(head)
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def utf8_pieces(source: Source, encoding: str) -> Iterator[bytes]:
    """Recodes a source to UTF-8 with line feeds. Invalid bytes of a UTF-8 source stay in it."""
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    after_return = False
    for piece in source.pieces():
        if encoding != "utf-8":
            piece = decoder.decode(piece).encode(errors="replace")
        if after_return:
            piece = piece.removeprefix(b"\n")
        after_return = piece.endswith(b"\r")
        yield piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in piece else piece


def blocks(source: Source, encoding: str) -> Iterator[tuple[int, int, bytes]]:
    """Gives each block's first line number, its count of lines, and those lines with their ends."""
    carried: list[bytes] = []
    line, size, unended = 1, 0, 0
    try:
        for piece in utf8_pieces(source, encoding):
            first_end = piece.find(b"\n")
            if unended + (len(piece) if first_end < 0 else first_end) > limits.LINE_BYTES:
                raise InputError(
                    f"{source.label}, line {line + sum(map(_count_lines, carried))} is over "
                    f"{limits.LINE_BYTES // limits.MB} MB long, the limit. Check that it is the "
                    "file you meant."
                )
            unended = unended + len(piece) if first_end < 0 else len(piece) - piece.rfind(b"\n") - 1
            size += len(piece)
            if size < BLOCK_BYTES or first_end < 0:
                carried.append(piece)
                continue
            cut = _last_line_end(carried, piece)
            block = b"".join([*carried, memoryview(piece)[:cut]])
            count = _count_lines(block)
            yield line, count, block
            line, carried, size = line + count, [piece[cut:]], len(piece) - cut
    except DamagedError as error:
        where = f"{source.label}, line {line + sum(map(_count_lines, carried))},"
        raise DamagedError(where, error.cause) from None
    if size:
        block = b"".join([*carried, b"\n" if unended else b""])
        yield line, _count_lines(block), block


def _count_lines(text: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))


def _last_line_end(carried: list[bytes], piece: bytes) -> int:
    """Finds where in `piece` to end a block: outside any quoted cell, if that is possible."""
    last = cut = piece.rfind(b"\n") + 1
    quotes = sum(part.count(b'"') for part in (*carried, piece[:last]) if b'"' in part)
    for _ in range(_QUOTED_LINES):
        if quotes % 2 == 0 or cut == 0:
            return cut or last
        earlier = piece.rfind(b"\n", 0, cut - 1) + 1
        quotes, cut = quotes - piece.count(b'"', earlier, cut), earlier
    return last
