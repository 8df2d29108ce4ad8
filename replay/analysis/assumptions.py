"""What a backtest takes for granted, said with the figures of this one."""

from replay.history import History
from streamer.settings.portfolio import PortfolioSettings


def assumptions(history: History, settings: PortfolioSettings) -> list[str]:
    return [
        "Weights decided at one close earn the next day's regular return. The paper account "
        "trades at that very close and pays nothing, which nobody can do.",
        "The net account trades at the close of each asset's first bar of the next day, and pays "
        f"{settings.cost_bps:g} basis points on all that it buys and sells. Any size is filled at "
        "that price: spread and market impact count only as far as this cost covers them.",
        "An asset without a bar all day is valued and traded at its last price, so a delisting "
        "costs nothing here.",
        _corporate_actions(history),
        "Cash earns nothing. There are no taxes, short sales or leverage, and no lot sizes.",
        "The symbols were chosen with hindsight. If they were chosen because they survived or "
        "did well, every portfolio is flattered.",
        "The p-values allow for the comparisons on this page, but not for other settings, symbols "
        "or periods that you tried before. lamv sweep allows for those that it tries.",
    ]


def _corporate_actions(history: History) -> str:
    splits = sum(split.ticker in history.symbols for split in history.splits)
    dividends = sum(dividend.ticker in history.symbols for dividend in history.dividends)
    given = f"Splits given: {splits}. Dividends given: {dividends}."
    if history.market == "crypto":
        return f"{given} Staking rewards, forks and funding payments are left out."
    return (
        f"{given} Prices are taken as unadjusted: a missing split looks like a crash, and a "
        "missing dividend like a small loss. A dividend is paid in cash on its ex-date."
    )
