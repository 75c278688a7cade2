"""From a plan to stored cells: here and now, or as a job in a batch system."""
