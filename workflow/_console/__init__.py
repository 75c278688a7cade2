"""How a run meets its terminal: progress, output streams and signals."""
