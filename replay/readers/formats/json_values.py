"""JSON one value at a time, so that a long list is never in memory whole."""

import codecs
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec

from replay.readers import limits
from replay.readers.formats.json_records import RegularRecords, reply_of
from replay.readers.formats.regular import WORTH_IT_BYTES
from replay.readers.formats.sources import Source
from replay.readers.formats.text import utf8_pieces
from streamer.support.errors import InputError

_BETWEEN = re.compile(r"(?:[\s,\ufeff]+|(?://|```)[^\n]*\n)*")
_FLAT_LIST = re.compile(r'\[\s*[-\d"]')
_LOOK_AHEAD = 4096
_BULK = 65_536
_decode = json.JSONDecoder().raw_decode


def json_runs(source: Source, encoding: str) -> Iterator[Sequence[Any]]:
    """The values at the top, some at a time. A list of lists or objects gives its elements."""
    return (values for _, values in _Scanner(source, encoding).runs(in_bulk=True))


def json_values_by_line(source: Source, encoding: str) -> Iterator[tuple[int, Any]]:
    """The same, more slowly, each with the line on which it starts."""
    return ((line, value) for line, (value,) in _Scanner(source, encoding).runs(in_bulk=False))


class _Scanner:
    def __init__(self, source: Source, encoding: str) -> None:
        self._label = source.label
        self._pieces = codecs.iterdecode(utf8_pieces(source, encoding), "utf-8", "replace")
        self._text, self._at, self._line, self._ended = "", 0, 1, False

    def runs(self, in_bulk: bool) -> Iterator[tuple[int, Sequence[Any]]]:
        if in_bulk and self._next_character() == "{" and (reply := self._lone_reply()):
            yield self._line, [reply]
            return
        in_list, regular = False, in_bulk
        while character := self._next_character():
            if in_list and character == "]":
                in_list, self._at = False, self._at + 1
            elif not in_list and character == "[" and not _FLAT_LIST.match(self._text, self._at):
                in_list, self._at = True, self._at + 1
            elif regular and len(self._text) - self._at >= WORTH_IT_BYTES:
                line = self._line
                records = RegularRecords.at_start_of(self._text[self._at :], in_list)
                regular = records is not None
                if records:
                    self._at, self._line = self._at + records.size, line + records.line_ends
                    yield line, records
            else:
                line = self._line
                values = self._elements(character) if in_list and in_bulk else None
                in_bulk = in_bulk and (values is not None or not in_list)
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

    def _lone_reply(self) -> dict[str, Any] | None:
        """The file's one object, if it is long. Any fault is left for the general way to name."""
        while WORTH_IT_BYTES <= (held := len(self._text) - self._at) <= limits.JSON_VALUE_BYTES:
            try:
                if self._ended:
                    return reply_of(self._text[self._at :])
                msgspec.json.decode(self._text[self._at :], type=msgspec.Raw)
            except (ValueError, RecursionError) as error:
                if self._ended or "truncated" not in str(error):
                    return None
            self._read(min(4 * held, limits.JSON_VALUE_BYTES + 1))
        return None

    def _elements(self, opening: str) -> list[Any] | None:
        """Many in one call, if they end where the last closing bracket in view suggests."""
        end = self._text.rfind("]," if opening == "[" else "},", self._at, self._at + _BULK) + 1
        if not end:
            return []
        try:
            elements: list[Any] = json.loads(f"[{self._text[self._at : end]}]")
        except (ValueError, RecursionError):
            return None
        self._advance(end)
        return elements

    def _value(self) -> Any:
        while True:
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
            held = len(self._text) - self._at
            if held > limits.JSON_VALUE_BYTES:
                raise InputError(
                    f"{self._label}, line {self._line} starts a JSON value of over "
                    f"{limits.JSON_VALUE_BYTES // limits.MB} MB, the limit. Save it as a list."
                )
            self._read(min(4 * held, limits.JSON_VALUE_BYTES + 1))

    def _read(self, wanted: int) -> None:
        parts, size = [self._text[self._at :]], len(self._text) - self._at
        while size < wanted and not self._ended:
            piece = next(self._pieces, None)
            self._ended = piece is None
            parts.append("\n" if piece is None else piece)
            size += len(parts[-1])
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
