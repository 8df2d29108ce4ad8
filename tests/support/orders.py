"""Messages to work out orders from, and a broker who fills only what a venue would accept."""

from dataclasses import dataclass, field
from datetime import timedelta
from fractions import Fraction

from msgspec.structs import asdict

from lamv import Weights
from lamv.ordering.api import Request, work_out
from lamv.ordering.published import Published
from streamer.wire.messages import InstrumentInfo
from tests.support.published import weights_of

_CRYPTO = asdict(weights_of(7, warnings=[]))
_STOCKS = _CRYPTO | {key: _CRYPTO[key] - timedelta(hours=3) for key in ("as_of", "valid_until")}


def message_of(weights, prices, stocks=False, **changes):
    """The weights of 2025-03-07."""
    own = {"weights": weights, "cash": 1 - sum(weights.values()), "prices": prices}
    return Weights(**(_STOCKS if stocks else _CRYPTO) | own | changes)


def answer_to(message, holdings=None, instruments=None, intraday=None, **options):
    request = Request(holdings=holdings, **{"allow_stale": True, "cost_bps": 0} | options)
    return work_out(Published(message, instruments or {}, intraday), request)


def changes_of(result):
    return {
        order.symbol: order.quantity if order.side == "buy" else -order.quantity
        for order in result.orders
    }


def printed(number):
    """The number that a float prints as, which is what a venue would be sent."""
    return Fraction(repr(float(number or 0)))


@dataclass
class Broker:
    """Keeps an account in exact fractions, and so shares no arithmetic with the product."""

    cash: Fraction
    units: dict = field(default_factory=dict)

    @property
    def holdings(self):
        return {symbol: float(units) for symbol, units in self.units.items()}

    def fill(self, orders, instruments, cost_bps):
        assert len({order.symbol for order in orders}) == len(orders)
        for order in orders:
            info = instruments.get(order.symbol, InstrumentInfo())
            quantity = printed(order.quantity)
            value = quantity * printed(order.price)
            assert quantity > 0
            assert not info.step or quantity % printed(info.step) == 0, order
            assert quantity >= printed(info.min_quantity), order
            assert value >= printed(info.min_value), order
            sign = 1 if order.side == "buy" else -1
            before = self.units.get(order.symbol, Fraction(0))
            assert sign > 0 or order.quantity <= float(before), order
            self.units[order.symbol] = max(before + sign * quantity, Fraction(0))
            self.cash -= sign * value + value * printed(cost_bps) / 10_000
            assert sign < 0 or self.cash >= 0, order
        assert self.cash >= 0
