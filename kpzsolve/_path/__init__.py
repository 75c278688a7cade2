"""From the arguments of ``solve`` to a ``Path``: refine the grid, and search for a given H."""
