"""The prefactor of P: what the Gaussian fluctuations about the optimal path add to its weight.

``riccati`` and ``mass_riccati`` each give F on one grid, ``ladder`` refines either until it meets
a goal, and ``prefactor`` chooses between them. ``next_order`` estimates the terms of order ε.
"""
