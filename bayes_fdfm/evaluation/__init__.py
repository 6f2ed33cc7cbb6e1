"""LOO, comparisons, backtests and scores."""
