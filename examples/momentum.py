"""A plug-in. It shows the form, and nothing is claimed for its returns.

In a portfolio's settings, with this file beside them:
    plugins = { momentum = { function = "momentum:momentum", days = 30 } }
"""

import lamv


def momentum(window: lamv.Window, days: int = 30) -> dict[str, float]:
    """An equal share of each asset that has risen over `days`. The others' shares stay in cash."""
    growth = (1 + window.returns.tail(days)).prod()
    return {symbol: 1 / len(growth) for symbol in growth.index[growth > 1]}
