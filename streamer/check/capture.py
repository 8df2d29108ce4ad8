"""What the venues were asked and what they answered, as JSON lines without secrets."""

import base64
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

import msgspec

from streamer.check.report import Finding
from streamer.support.errors import InputError
from streamer.support.secrets import redact
from streamer.venues.rest import Reply

_HEADING = '{"kind": "lamv check"'
# Cookies, and any header that we do not know, stay out.
_KEPT_HEADERS = re.compile(r"(?i)date|retry-after|content-type|.*(ratelimit|used-weight).*")
_MOST_FRAME_BYTES = 20 << 20


class Capture:
    """Writes the capture, if it is given a path.

    Each line is written at once, so Ctrl-C loses none.
    """

    def __init__(self, path: Path | None, versions: Mapping[str, str]) -> None:
        self._path, self._frame_bytes = path, 0
        self._file = _create(path) if path else None
        self.failure = ""  # why the file is incomplete, if it is
        self._write("lamv check", versions=dict(versions))

    def close(self) -> None:
        if self._file:
            with suppress(OSError):  # a write has failed already, and said so
                self._file.close()

    def reply(self, venue: str, method: str, url: str, sent: bytes | None, reply: Reply) -> None:
        """Record a request and its reply. The request's headers are left out, as keys go there."""
        if not self._file:
            return
        is_zip = reply.body.startswith(b"PK\x03\x04")
        self._write(
            "reply",
            venue=venue,
            method=method,
            url=redact(url),
            sent=_text(sent or b""),
            status=reply.status,
            headers={
                name: redact(value)
                for name, value in reply.headers.items()
                if _KEPT_HEADERS.fullmatch(name)
            },
            **{"base64": base64.b64encode(reply.body).decode()} if is_zip else {},
            body="" if is_zip else _text(reply.body),
        )

    def frame(self, venue: str, frame: bytes) -> None:
        self._frame_bytes += len(frame)
        if self._file and self._frame_bytes <= _MOST_FRAME_BYTES:
            self._write("frame", venue=venue, body=_text(frame))

    def finding(self, finding: Finding) -> None:
        self._write("finding", **msgspec.structs.asdict(finding))

    def _write(self, kind: str, **fields: Any) -> None:
        if self._file and not self.failure:
            try:
                print(json.dumps({"kind": kind, **fields}), file=self._file, flush=True)
            except OSError as error:
                self.failure = f"Cannot write {self._path}: {error.strerror}. It is incomplete."


def _create(path: Path) -> TextIO:
    """Open the file, but replace only an earlier capture, as `--save lamv.toml` is an easy slip."""
    try:
        if path.is_file():
            with path.open("rb") as earlier:
                if earlier.read(len(_HEADING)) not in (b"", _HEADING.encode()):
                    raise InputError(f"{path} exists and is no capture: give --save another name.")
        return path.open("w", encoding="ascii")
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Give --save another name."
        ) from None


def _text(body: bytes) -> str:
    """Hides the known secrets. In compact JSON, `redact` would also take everything between a
    URL and the next @ for a login, so URLs are disguised from it."""
    text = body.decode(errors="replace").replace("://", ":/\0/")
    return redact(text).replace(":/\0/", "://")
