"""Any exchange that ccxt knows: spot minute candles, by polling."""
