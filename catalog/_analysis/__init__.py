"""The analysis stages. Each is a function from one dataset to another, and writes nothing."""
