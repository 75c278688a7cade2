"""The solvers of the optimal path: one folder for each method, and what they share.

``method`` says what a method must do, and ``kpzsolve.methods`` chooses between them.
"""
