"""Plain clients, which share no code with the daemon's."""

import json
import urllib.error
import urllib.request
from datetime import datetime

import numpy as np


def ms(text):
    return int(datetime.fromisoformat(f"{text}Z").timestamp() * 1000)


def fetch(exchange, path, headers=None):
    """The status, headers and body."""
    url = path if path.startswith("http") else f"http://127.0.0.1:{exchange.port}{path}"
    try:
        reply = urllib.request.urlopen(urllib.request.Request(url, headers=headers or {}))
    except urllib.error.HTTPError as error:
        reply = error
    with reply:
        return reply.status, reply.headers, reply.read()


def fetch_json(exchange, path, headers=None):
    status, _, body = fetch(exchange, path, headers)
    return status, json.loads(body)


def bar_of(priced, counted=None):
    """Open, high, low, close, volume and amount of (price, size) pairs in order of time."""
    prices, counted = [price for price, _ in priced], np.array(counted or priced)
    volume, amount = counted[:, 1].sum(), counted.prod(axis=1).sum()
    return [prices[0], max(prices), min(prices), prices[-1], volume, amount]
