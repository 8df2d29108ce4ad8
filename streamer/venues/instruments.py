"""What a venue's public list says about the orders that it takes in one symbol."""

import math

from msgspec import Struct

# A venue's list is fetched again once it is this old.
LIST_LIFETIME_SECONDS = 86_400


class Instrument(Struct, frozen=True):
    """A field is None where the venue's list does not give it."""

    base: str | None = None  # what is bought and sold
    quote: str | None = None  # the currency of its price
    step: float | None = None  # an order's quantity must be a multiple of this
    min_quantity: float | None = None
    min_value: float | None = None  # the least price × quantity, in the quote currency


def order_limit(listed: object) -> float | None:
    """A step or a minimum from a venue's list, where zero means that there is none."""
    try:
        number = float(str(listed))
    except ValueError:
        return None
    return number if 0 < number < math.inf else None
