"""What the risk forecasts are good for: `python -m benchmarks.risk [--jobs N] [NAME ...]`.

Each day, each forecast picks its minimum-variance portfolio, long only and with short sales, which
is held to the next close. The table gives each portfolio's volatility, how far that is above
Ledoit–Wolf's, the p-value of that gap, and its realised over its forecast variance.
Three covariances of the same window's daily close-to-close returns stand beside lamv's forecasts.
"""

import argparse

import numpy as np

from replay.analysis.forecasts import daily_score
from replay.backtest.forecast_losses import DECAY, Forecasts
from replay.backtest.run import run_backtest
from replay.parallel.executors import Workers
from replay.progress import silent
from replay.readers import ReadOptions, open_history
from replay.request import ReplayRequest
from streamer.core.calendars import calendar_for
from tests.support.data import DATA

# Each run's folder, market and bar length. The last has more stocks than a day has bars.
RUNS = {
    "binance-2": ("binance-2", "crypto", 1),
    "binance-8": ("binance-8", "crypto", 15),
    "bitfinex-7": ("bitfinex-7", "crypto", 1),
    "stocks-14": ("stocks-14", "stocks", 1),
    "stocks-14-coarse": ("stocks-14", "stocks", 30),
}


def sample(returns):
    return np.cov(returns.T)


def ledoit_wolf(returns):
    """Shrink the sample covariance toward a multiple of the identity (Ledoit and Wolf, 2004)."""
    (days, assets), centred = returns.shape, returns - returns.mean(axis=0)
    covariance = centred.T @ centred / days
    target = np.trace(covariance) / assets * np.eye(assets)
    noise = (((centred**2).sum(axis=1) ** 2).mean() - (covariance**2).sum()) / days
    share = min(noise / ((covariance - target) ** 2).sum(), 1)
    return share * target + (1 - share) * covariance


def exponentially_weighted(returns):
    """RiskMetrics' estimate, which takes the mean as zero."""
    weights = DECAY ** np.arange(len(returns))[::-1]
    return (returns.T * weights) @ returns / weights.sum()


PEERS = {"sample": sample, "Ledoit–Wolf": ledoit_wolf, "weighted": exponentially_weighted}


def daily_scores(backtest):
    """Score the peers and lamv's forecasts on the same days and assets, against Ledoit–Wolf."""
    kept, window = backtest.forecasts, backtest.settings.window
    changes = backtest.market_days.moves.last + backtest.market_days.moves.dividend - 1
    days = []
    for day in kept.days:
        returns = changes[day.row + 1 - window : day.row + 2, list(day.columns)]
        peers = Forecasts([peer(returns[:-1]) for peer in PEERS.values()]).on_returns(returns[-1])
        days.append(np.vstack([peers, day.on_returns]))
    names = [*((name, "daily returns") for name in PEERS), *kept.names]
    scores, year = np.stack(days, axis=-1), calendar_for(backtest.history.market).days_per_year
    rival = scores[list(PEERS).index("Ledoit–Wolf")]
    return [daily_score(*name, own, rival, year) for name, own in zip(names, scores, strict=True)]


def show(name, workers):
    folder, market, bar_minutes = RUNS[name]
    settings = {"bar_minutes": bar_minutes}
    request = ReplayRequest.checked([DATA / folder], ReadOptions(market=market), settings)
    with open_history(request.paths, request.options) as history:
        scores = daily_scores(run_backtest(history, request, "replay", workers, silent))
    print(f"\n{name}, {bar_minutes}-minute bars, {scores[0].long_only.days} days")
    print(f"{'':28}{'long only':>32}{'with short sales':>32}")
    print(f"{'':28}{'  volatility    gap      p ratio' * 2}  singular days")
    for score in scores:
        cells = "".join(
            f"{held.volatility:12.1%}{held.over_baseline:+7.1%}{held.p_value:7.3f}"
            f"{held.realised_over_forecast:6.2f}"
            for held in (score.long_only, score.with_short_sales)
        )
        title = f"{score.covariance}, {score.series}"
        print(f"{title:28}{cells}{score.singular_days:15}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(RUNS), help=", ".join(RUNS))
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in RUNS]:
        parser.error(f"there is no run {unknown[0]!r}")
    if not DATA.exists():
        parser.error(f"there is no market data at {DATA}: set LAMV_TEST_DATA")
    for name in options.names:
        show(name, Workers(options.jobs))


if __name__ == "__main__":
    main()
