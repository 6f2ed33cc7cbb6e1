"""The release's number. Its middle part is the number of the saved format."""

__version__ = "0.4.0"
