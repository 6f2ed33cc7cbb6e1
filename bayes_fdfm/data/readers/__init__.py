"""From files as they were downloaded or saved to curves."""
