"""How a dataset is read: its problem, its further axes, and the solved grids of each Lambda."""
