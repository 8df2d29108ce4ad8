"""Liquidity-adjusted mean-variance weights: subscribe to them, or replay history.

Only the names in `__all__` are public. Each is imported when first used, so that subscribing
loads no numerical library and `python -m lamv` can tidy `sys.path` first.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "LamvError",
    "ReplayResult",
    "Trade",
    "Weights",
    "latest",
    "replay",
    "subscribe",
    "subscribe_async",
]

_HOMES = {
    "InputError": "streamer.errors",
    "LamvError": "streamer.errors",
    "ReplayResult": "lamv.replay_api",
    "Trade": "lamv.weights",
    "Weights": "lamv.weights",
    "latest": "lamv.subscriber",
    "replay": "lamv.replay_api",
    "subscribe": "lamv.subscriber",
    "subscribe_async": "lamv.subscriber",
}

if TYPE_CHECKING:
    from lamv.replay_api import ReplayResult, replay
    from lamv.subscriber import latest, subscribe, subscribe_async
    from lamv.weights import Trade, Weights
    from streamer.errors import InputError, LamvError
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'lamv' has no attribute {name!r}")
        from lamv.shadowing import PACKAGES, check_visible

        check_visible(PACKAGES if _HOMES[name] == "lamv.replay_api" else ["streamer"], name)
        value = globals()[name] = getattr(import_module(_HOMES[name]), name)
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
