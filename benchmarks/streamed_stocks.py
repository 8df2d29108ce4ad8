"""All of stocks-14 through a real daemon, as trades and as minute aggregates, against a replay."""

import sys
import tempfile
from pathlib import Path

from tests.support.data import market_data
from tests.support.messages import WEIGHT_TOLERANCE, weight_gap
from tests.support.stores import replayed
from tests.support.streamed_stocks import SESSIONS, plain_replay, stream, volatility_gap


def main():
    symbols = sorted(path.stem for path in market_data("stocks-14").glob("*.parquet"))
    print(f"{len(symbols)} stocks, {len(SESSIONS)} days from {SESSIONS[0].day}")
    agreed = True
    with tempfile.TemporaryDirectory() as name:
        plain, daily = plain_replay(Path(name, "plain"), symbols)
        for channel in ("trades", "minutes"):
            daemon, published, closes = stream(Path(name, channel), symbols, channel)
            gap = max(weight_gap(*pair) for pair in zip(published, plain, strict=True))
            same_bytes = replayed(daemon, "stocks")[0] == published
            agreed &= same_bytes and gap <= WEIGHT_TOLERANCE
            print(
                f"{channel}: weights within {gap:.1e} of the plain replay, intraday volatility "
                f"within {volatility_gap(closes, daily):.1e}; "
                f"the store replays to {'the same' if same_bytes else 'OTHER'} bytes"
            )
    sys.exit(not agreed)


if __name__ == "__main__":
    main()
