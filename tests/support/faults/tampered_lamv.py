"""`lamv`, with a wrong local clock or without gap repair: the product itself has no test hook.

Usage: tampered_lamv.py CLOCK_ERROR_SECONDS REPAIR_UNTIL_MINUTE ARGUMENTS...
"""

import sys
import time

import time_machine


def take_out_gap_repair(from_minute):
    """REST seems to say that nothing traded in a gap. The day so far is still fetched at start."""
    from streamer.venues.binance.history import BinanceHistory
    from streamer.venues.polygon.history import PolygonHistory

    for history in (BinanceHistory, PolygonHistory):

        async def recent(*arguments, fetch=history.recent):
            bars, whole_until = await fetch(*arguments)
            return bars.between(0, from_minute), whole_until

        history.recent = recent


if __name__ == "__main__":
    clock_error, repair_until = int(sys.argv.pop(1)), int(sys.argv.pop(1))
    if clock_error:
        time_machine.travel(time.time() + clock_error).start()
    if repair_until:
        take_out_gap_repair(repair_until)

    from lamv.cli import main

    main()
