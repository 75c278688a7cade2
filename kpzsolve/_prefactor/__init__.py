"""The prefactor of P: what the Gaussian fluctuations about the optimal path add to its weight.

``riccati`` states the equation and takes one step of it. ``moving``, ``mass_riccati`` and ``fixed``
each give F on one grid, a ``ladder`` refines those until it meets a goal, and ``prefactor`` puts
the result together. ``next_order`` estimates the terms of order ε.
"""
