"""Decodes JSON a few values at a time, so that a long list is never in memory whole."""

import codecs
import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import msgspec
import numpy as np

from replay.readers import limits
from replay.readers.formats.sources import Source
from replay.readers.formats.text import utf8_pieces
from streamer.support.errors import InputError

_BETWEEN = re.compile(r"(?:[\s,\ufeff]+|(?://|```)[^\n]*\n)*")
_FLAT_LIST = re.compile(r'\[\s*[-\d"]')
_LOOK_AHEAD = 4096
_BULK = 65_536
# The bytes that Python takes for each of these characters: an object, a list, a cell or a text.
_MEMORY = {"{": 190, "[": 90, ",": 36, '"': 10}
_decode_lines = msgspec.json.Decoder().decode_lines
_decode = json.JSONDecoder().raw_decode


def json_runs(source: Source, encoding: str) -> Iterator[Sequence[Any]]:
    """Gives the top-level values in runs. A list of lists or of objects gives its elements."""
    return (values for _, values in _Scanner(source, encoding).runs(in_bulk=True))


def json_values_by_line(source: Source, encoding: str) -> Iterator[tuple[int, Any]]:
    """Gives the same values as `json_runs`, one by one, each with the line on which it starts."""
    return ((line, value) for line, (value,) in _Scanner(source, encoding).runs(in_bulk=False))


class _Scanner:
    def __init__(self, source: Source, encoding: str) -> None:
        self._label = source.label
        self._pieces = codecs.iterdecode(utf8_pieces(source, encoding), "utf-8", "replace")
        self._text, self._at, self._line, self._ended = "", 0, 1, False

    def runs(self, in_bulk: bool) -> Iterator[tuple[int, Sequence[Any]]]:
        in_list = False
        while character := self._next_character():
            if in_list and character == "]":
                in_list, self._at = False, self._at + 1
            elif not in_list and character == "[" and not _FLAT_LIST.match(self._text, self._at):
                in_list, self._at = True, self._at + 1
            else:
                line = self._line
                values = self._many(character, in_list) if in_bulk else None
                in_bulk = values is not None
                yield line, values or [self._value()]
        if in_list:
            raise self._invalid(self._at, "the list never ends")

    def _next_character(self) -> str:
        while True:
            if between := _BETWEEN.match(self._text, self._at):
                self._advance(between.end())
            if self._ended or len(self._text) - self._at >= _BULK:
                return self._text[self._at : self._at + 1]
            self._read(_BULK)

    def _many(self, opening: str, in_list: bool) -> list[Any] | None:
        """Decodes the values up to the last closing bracket in view. None if none ends there."""
        closing = ("]" if opening == "[" else "}") + ("," if in_list else "\n")
        end = self._text.rfind(closing, self._at, self._at + _BULK) + 1
        if not end:
            return []
        text = self._text[self._at : end]
        try:
            values: list[Any] = _decode_list(f"[{text}]") if in_list else _decode_lines(text)
        except (ValueError, RecursionError):
            return None
        self._advance(end)
        return values

    def _value(self, may_read_on: bool = True) -> Any:
        """Decodes the next value whole."""
        try:
            value, end = _decode(self._text, self._at)
        except json.JSONDecodeError as error:
            cut_short = len(self._text) - error.pos < _LOOK_AHEAD or "Unterminated" in error.msg
            if self._ended or not cut_short:
                raise self._invalid(error.pos, error.msg.lower()) from None
        except (RecursionError, ValueError):
            raise self._invalid(self._at, "too deep or too long a value") from None
        else:
            self._advance(end)
            return value
        if not may_read_on:
            raise InputError(
                f"{self._label}, line {self._line} starts a JSON value that would take over "
                f"{limits.JSON_VALUE_BYTES // limits.MB} MB of memory, the limit. Save its rows "
                "as a bare list, or one to a line."
            )
        self._read(limits.JSON_VALUE_BYTES, _memory)
        with suppress(ValueError, RecursionError):
            if self._ended:  # a long value is usually the file's last, and msgspec is faster
                value, self._text = msgspec.json.decode(self._text), ""
                return value
        return self._value(may_read_on=False)

    def _read(self, wanted: int, size_of: Callable[[str], int] = len) -> None:
        """Reads on until the text in view has the `wanted` size."""
        parts = [self._text[self._at :]]
        size = size_of(parts[0])
        while size < wanted and not self._ended:
            piece = next(self._pieces, None)
            self._ended = piece is None
            parts.append("\n" if piece is None else piece)
            size += size_of(parts[-1])
        self._text, self._at = "".join(parts), 0

    def _advance(self, to: int) -> None:
        self._line += self._text.count("\n", self._at, to)
        self._at = to

    def _invalid(self, position: int, cause: str) -> InputError:
        line = self._line + self._text.count("\n", self._at, position)
        return InputError(
            f"{self._label}, line {line} is not valid JSON ({cause}). If the file is truncated, "
            "save it again."
        )


def _decode_list(text: str) -> Any:
    try:
        return msgspec.json.decode(text)
    except msgspec.DecodeError:
        return json.loads(text)  # it is slower, but takes the NaN that Python writes


def _memory(text: str) -> int:
    """Estimates the bytes that it takes to decode this text."""
    codes = np.frombuffer(text.encode(), np.uint8)  # numpy counts several times as fast as str
    marks = (size * np.count_nonzero(codes == ord(mark)) for mark, size in _MEMORY.items())
    return 2 * len(text) + int(sum(marks))
