"""What lot sizes cost a small account that follows `lamv.orders`: python -m benchmarks.orders."""

import logging
import tempfile
from itertools import pairwise
from pathlib import Path
from statistics import fmean, stdev

from tests.support.following import Outcome, follow, replayed_days
from tests.support.processes import RedisServer

DAYS_A_YEAR = {"stocks-14": 252, "bitfinex-7": 365}
LARGE, SMALL = 10_000_000, 1000


def daily_returns(outcome: Outcome) -> list[float]:
    return [after / before - 1 for before, after in pairwise(outcome.worths)]


def main() -> None:
    logging.getLogger("lamv").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder, RedisServer(Path(folder)) as server:
        for name, days_a_year in DAYS_A_YEAR.items():
            days = replayed_days(name)
            published = fmean(day.message.turnover for day in days[1:])
            print(f"{name}: {len(days)} days, whose messages turn over {published:.2%} a day")
            accounts = [(LARGE, False), (SMALL, False), *[(SMALL, True)] * (name == "stocks-14")]
            outcomes = [follow(server, days, cash, fractional=parts) for cash, parts in accounts]
            for (cash, fractional), outcome in zip(accounts, outcomes, strict=True):
                pairs = zip(daily_returns(outcome), daily_returns(outcomes[0]), strict=True)
                tracking = stdev(own - large for own, large in pairs) * days_a_year**0.5
                print(
                    f"  {cash:>10,} {'fractional' * fractional:<10}  "
                    f"return {outcome.worths[-1] / cash - 1:+7.1%}  "
                    f"tracking error {tracking:5.1%} a year  "
                    f"turnover {fmean(outcome.turnovers[1:]):.2%} and "
                    f"{fmean(outcome.counts[1:]):.1f} orders a day"
                )


if __name__ == "__main__":
    main()
