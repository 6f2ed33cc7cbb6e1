"""Reading what users give, from files to data frames, into checked tables."""
