"""States what a backtest takes for granted, with this replay's own settings and figures."""

from replay.history import History
from strategy.day import LONGEST_PAUSE
from streamer.settings.portfolio import PortfolioSettings


def assumptions(history: History, settings: PortfolioSettings) -> list[str]:
    return [
        "Weights decided at one close earn the next day's regular return. The cost-free account "
        "trades at that very close and pays nothing, which nobody can do.",
        "The net account trades at the close of each asset's first bar of the next day, and pays "
        f"{settings.cost_bps:g} basis points on all that it buys and sells. "
        + _impact(settings.capital),
        "An asset without a bar all day cannot be traded: the account keeps it, and takes its "
        f"whole move when it trades again. After {LONGEST_PAUSE} sessions it is sold at its last "
        "price, so a delisting costs nothing more here.",
        _corporate_actions(history),
        "Cash earns nothing. There are no taxes, short sales or leverage, and no lot sizes.",
        "The symbols were chosen with hindsight. If they were chosen because they survived or "
        "did well, every portfolio is flattered.",
        "The p-values allow for the comparisons on this page, but not for other settings, symbols "
        "or periods that you tried before. lamv sweep allows for those that it tries.",
    ]


def _impact(capital: float | None) -> str:
    if capital is None:
        return "Any size is filled at that price; the setting capital adds market impact."
    return f"It also pays market impact by the square-root law, on a constant {capital:,.0f}."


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
