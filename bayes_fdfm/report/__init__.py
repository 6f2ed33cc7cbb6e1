"""The command's reports: one HTML page each."""
