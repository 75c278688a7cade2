"""A study on disk. docs/store.md gives the format and its guarantees."""
