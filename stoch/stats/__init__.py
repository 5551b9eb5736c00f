"""Error bars for correlated series."""
