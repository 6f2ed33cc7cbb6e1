"""Several related series, each with a fit of its own."""
