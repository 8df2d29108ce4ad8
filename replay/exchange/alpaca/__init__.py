"""The simulated Alpaca: its market data API, its clock, and its stream of bars."""
