"""Numerical tools that know nothing of the KPZ equation."""
