"""The curve through the rows of a table, with its kinks, its jumps and its error."""
