"""The domains, each in a file of its own."""
