"""`lamv`, with a wrong local clock, a bug or no gap repair: the product itself has no test hook.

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


def plant_a_bug():
    """It is met by the portfolio named `crashing`, at each close but its first."""
    from streamer.daemon.deciding.decider import Decider

    def close(decider, *arguments, close=Decider._close):
        if decider.last and decider.last.portfolio == "crashing":
            raise ZeroDivisionError("planted")
        return close(decider, *arguments)

    Decider._close = close


if __name__ == "__main__":
    clock_error, repair_until = int(sys.argv.pop(1)), int(sys.argv.pop(1))
    if clock_error:
        time_machine.travel(time.time() + clock_error).start()
    if repair_until:
        take_out_gap_repair(repair_until)
    plant_a_bug()

    from lamv.cli import main

    main()
