"""Read a user's heights at several times from a text file, for ``ds.kpz.fit``."""

from kpzsolve._table.heights import HeightTable, read_heights

__all__ = ["HeightTable", "read_heights"]
