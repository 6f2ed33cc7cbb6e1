"""What a table shows without a fit: its traits, its false readings and its shocks."""
