"""The solvers of the optimal path: one folder for each method, and what they share.

``method`` says what a method must do, ``solution`` what it gives back, and ``costs`` what a study
needs to schedule it. ``kpzsolve.methods`` chooses between the methods.
"""
