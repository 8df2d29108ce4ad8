"""Liquidity-adjusted mean-variance weights: subscribe to them, or replay history."""
