"""Liquidity-adjusted mean-variance weights: subscribe to them, replay history, or use the model.

Only the names in `__all__` are public. Each is imported when first used, so that subscribing
loads no numerical library and `python -m lamv` can tidy `sys.path` first.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.3.0"
__all__ = [
    "DCC",
    "InputError",
    "LamvError",
    "Orders",
    "ReplayResult",
    "Trade",
    "Weights",
    "Window",
    "latest",
    "liquidity_adjust",
    "orders",
    "posterior",
    "replay",
    "subscribe",
    "subscribe_async",
    "sweep",
]

# The module that defines each name, and after a colon its name there, if that differs.
_HOMES = {
    "DCC": "lamv.model.dcc",
    "InputError": "streamer.support.errors",
    "LamvError": "streamer.support.errors",
    "Orders": "lamv.ordering.plan",
    "ReplayResult": "lamv.replay_api",
    "Trade": "lamv.client.trades",
    "Weights": "lamv.client.weights",
    "Window": "strategy.plugins:PluginWindow",
    "latest": "lamv.client.subscriber",
    "liquidity_adjust": "lamv.model.liquidity",
    "orders": "lamv.ordering.api",
    "posterior": "lamv.model.posterior",
    "replay": "lamv.replay_api",
    "subscribe": "lamv.client.subscriber",
    "subscribe_async": "lamv.client.subscriber",
    "sweep": "lamv.sweep_api",
}

if TYPE_CHECKING:
    from lamv.client.subscriber import latest, subscribe, subscribe_async
    from lamv.client.trades import Trade
    from lamv.client.weights import Weights
    from lamv.model.dcc import DCC
    from lamv.model.liquidity import liquidity_adjust
    from lamv.model.posterior import posterior
    from lamv.ordering.api import orders
    from lamv.ordering.plan import Orders
    from lamv.replay_api import ReplayResult, replay
    from lamv.sweep_api import sweep
    from strategy.plugins import PluginWindow as Window
    from streamer.support.errors import InputError, LamvError
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'lamv' has no attribute {name!r}")
        from lamv.shadowing import PACKAGES, check_visible

        home, _, own_name = _HOMES[name].partition(":")
        subscribing = home.startswith(("lamv.client", "lamv.ordering", "streamer"))
        check_visible(["streamer"] if subscribing else PACKAGES, name)
        value = globals()[name] = getattr(import_module(home), own_name or name)
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
