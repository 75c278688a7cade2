"""The analysis stages, each from one dataset to another. docs/analysis.md gives the methods."""
