"""Writes orders as a table for people, and as JSON or CSV for programs."""

import csv
import io
import json

import msgspec

from lamv.client.trades import Trade, exact
from lamv.ordering.api import Answer
from lamv.ordering.plan import Orders
from streamer.support.printable import printable

_COLUMNS = ("symbol", "side", "quantity", "price", "value")


def as_table(name: str, answer: Answer) -> str:
    """Gives the cautions, the orders, and then what was left alone."""
    result, unit = answer.result, f" {answer.quote}" if answer.quote else ""
    lines = [
        f"{name}  orders for the weights of {result.day}",
        *(f"  {caution}" for caution in answer.cautions),
        f"  The account is worth {_money(result.worth)}{unit}. Prices are {answer.price_origin}.",
    ]
    if result.orders:
        rows = [_COLUMNS, *(_cells(order, _money(order.value)) for order in result.orders)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            cells = zip(row, "<<>>>", widths, strict=True)
            lines.append("".join(f"  {cell:{align}{width}}" for cell, align, width in cells))
        lines.append(f"  After these and their costs, the cash is {_money(result.cash)}{unit}.")
    else:
        lines.append(f"  No orders. The cash is {_money(result.cash)}{unit}.")
    lines += [f"  {line}" for line in left_lines(result)]
    return "\n".join(map(printable, lines))


def left_lines(result: Orders) -> list[str]:
    return [printable(f"left ({left.symbol}): {left.reason}") for left in result.left]


def as_json(result: Orders) -> str:
    fields = msgspec.to_builtins(result)
    for entry, order in zip(fields["orders"], result.orders, strict=True):
        entry["value"] = _value(order)
    return json.dumps(fields)  # in ASCII, so that no encoding of stdout can damage it


def as_csv(result: Orders) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_COLUMNS)
    for order in result.orders:
        symbol, *rest = _cells(order, _plain(_value(order)))
        # A spreadsheet would run a cell that starts like a formula.
        writer.writerow(["'" * symbol.lstrip().startswith(("=", "+", "-", "@")) + symbol, *rest])
    return text.getvalue().removesuffix("\n")


def _cells(order: Trade, value: str) -> tuple[str, ...]:
    return printable(order.symbol), order.side, _plain(order.quantity), _plain(order.price), value


def _value(order: Trade) -> float:
    """Multiplies in decimal, so that 3 at 0.1 is worth 0.3 and not 0.30000000000000004."""
    return float(exact(order.quantity) * exact(order.price))


def _plain(number: float) -> str:
    """Gives every digit and no exponent, because an order form does not take 1e-05."""
    return f"{exact(number).normalize():f}"


def _money(amount: float) -> str:
    """Gives cents, or more digits for a small amount, which may be one of bitcoin."""
    return f"{amount:,.2f}" if amount >= 1 or not amount else _plain(float(f"{amount:.3g}"))
