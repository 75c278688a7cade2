"""The observables, each in a file of its own."""
