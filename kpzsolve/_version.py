"""The version, which studies store with each cell."""

__version__ = "0.3.0"
