"""Replays minute bars and compares the portfolios: python replay_history.py PATH..."""

import sys

import lamv

result = lamv.replay(sys.argv[1:], window=60, risk_aversion="window")

print("The last weights:")
print(result.weights.tail(3).round(3))
print("Sharpe ratios after costs:")
for strategy, figures in result.summary["net"].items():
    print(f"  {strategy}: {figures['sharpe']}")
