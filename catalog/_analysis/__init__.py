"""The analysis stages, each from one dataset to another. See docs/background/error-bars.md."""
