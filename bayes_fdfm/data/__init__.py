"""Curves in: validation, readers, calendars, transforms, the bundled table and simulation."""
