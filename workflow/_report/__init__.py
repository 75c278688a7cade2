"""From stored cells to what a person reads: the status, the figures and the report."""
