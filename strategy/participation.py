"""Who takes part in a close, and what is odd about their day."""

import numpy as np

from estimators.arrays import Mask
from estimators.matrices import LEAST_VARIANCE
from strategy.warning import MessageWarning
from strategy.window import Window

_DUST_SHARE = 0.5


def participation(window: Window) -> tuple[Mask, list[MessageWarning]]:
    """The assets (N,) with a full window and a price that moved today, and the day's warnings."""
    today = window.today
    moved = np.minimum(today.covariance, today.adjusted_covariance).diagonal() > LEAST_VARIANCE
    warnings = []
    for i, symbol in enumerate(window.symbols):
        if not window.listed[i]:
            text = f"{symbol} is left out until it has {len(window.returns)} days of history."
            warnings.append(MessageWarning("warming_up", symbol, text))
        elif not moved[i]:
            cause = "its price never moved" if today.bars[i] else "it did not trade"
            warnings.append(
                MessageWarning("no_trades", symbol, f"{symbol} is left out today: {cause}.")
            )
        if today.compounded_in_logs[i]:
            text = (
                f"An adjusted minute of {symbol} lost 100% or more, "
                "so its adjusted day is compounded in logs."
            )
            warnings.append(MessageWarning("extreme_minute", symbol, text))
        if today.heaviest_minute[i] > _DUST_SHARE:
            text = (
                f"One minute carries {today.heaviest_minute[i]:.0%} of the liquidity weight of "
                f"{symbol}, which distorts its adjusted figures. Setting amount_floor, to 0.01 "
                "for example, limits that."
            )
            warnings.append(MessageWarning("dust_minute", symbol, text))
    return window.listed & moved, warnings
