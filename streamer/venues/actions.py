"""Stores the corporate actions that a stock venue lists."""

import asyncio
import logging
import re
from collections.abc import Collection
from datetime import date
from pathlib import Path

from streamer.core.actions import Action, Dividend
from streamer.storage.corporate_actions import FILES, store_actions

log = logging.getLogger(__name__)


def plain_word(text: str | None) -> str:
    """Shorten a word from a venue, and remove whatever a spreadsheet would take for a formula."""
    return re.sub(r"[^\w$.]", "_", (text or "").strip()[:32])


class ActionFiles:
    """Writes one symbol's actions at a time, since all symbols share the files."""

    def __init__(self, *kinds: type[Action]) -> None:
        self._kinds, self._turn = kinds, asyncio.Lock()

    async def replace(
        self, folder: Path, span: tuple[str, date, date], actions: Collection[Action]
    ) -> None:
        """Store `actions` as all there are in `span`, which is a symbol, a first and a last day."""
        for dividend in sorted(action for action in actions if isinstance(action, Dividend)):
            if dividend.is_foreign:
                log.warning("%s", dividend.why_left_out())
        async with self._turn:
            for kind in self._kinds:
                rows = [action for action in actions if isinstance(action, kind)]
                await asyncio.to_thread(store_actions, folder / FILES[kind], kind, span, rows)
