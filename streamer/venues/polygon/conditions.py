"""Which parts of a bar a trade may update, by the consolidated tape's sale conditions."""

from functools import lru_cache

from streamer.core.bar_builder import ADDS_VOLUME, REGULAR, SETS_LAST, SETS_RANGE

_UPDATES = {
    **dict.fromkeys((2, 7, 12, 13, 20, 21, 29, 37, 52, 53), ADDS_VOLUME),
    **dict.fromkeys((5, 10, 22, 32, 33), SETS_RANGE | ADDS_VOLUME),
    **dict.fromkeys((15, 16), 0),  # the official open and close repeat another trade
    38: SETS_LAST | SETS_RANGE,  # a corrected close
}


@lru_cache(maxsize=4096)
def allowed_updates(conditions: tuple[int, ...] | None) -> int:
    """Flags for `Trades.updates`. With several conditions, any "no" wins."""
    updates = REGULAR
    for condition in conditions or ():
        updates &= _UPDATES.get(condition, REGULAR)
    return updates
