"""A run's progress display, output streams and signal handlers."""
