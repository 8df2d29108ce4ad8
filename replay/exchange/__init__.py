"""A simulated exchange that speaks Binance's and Polygon's protocols on a fast clock."""
