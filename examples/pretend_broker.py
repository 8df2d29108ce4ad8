"""Fills orders on a CSV file instead of a real account, for practice.

    lamv orders NAME --holdings account.csv --json | python pretend_broker.py account.csv

The file has the columns symbol and quantity, with the portfolio's own symbols and a row for cash.
"""

import csv
import json
import sys
from decimal import Decimal
from pathlib import Path

account = Path(sys.argv[1])
reply = sys.stdin.read() or sys.exit("No orders came, so the account is unchanged.")
result = json.loads(reply, parse_float=Decimal)

rows = csv.DictReader(account.read_text().splitlines())
holdings = {row["symbol"]: Decimal(row["quantity"]) for row in rows}
for order in result["orders"]:
    change = order["quantity"] if order["side"] == "buy" else -order["quantity"]
    holdings[order["symbol"]] = holdings.get(order["symbol"], 0) + change
holdings["cash"] = result["cash"]  # as if each order had cost exactly --cost-bps

with account.open("w", newline="") as file:
    csv.writer(file).writerows([("symbol", "quantity"), *holdings.items()])
print(f"Filled {len(result['orders'])} orders.")
