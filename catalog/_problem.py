"""Which start a dataset is of, and so which theory it may be compared with."""

from contextlib import suppress

import xarray as xr

from kpzsolve import Initial, theory


def start_of(lattice: xr.Dataset) -> Initial | None:
    """None if the dataset does not say, or names a kind of start that is not installed here."""
    with suppress(KeyError, TypeError, ValueError, AttributeError):
        # A stored start is whole. Someone else's attributes must not send us to read a file.
        if "file" not in map(str.lower, lattice.attrs["initial"]):
            return Initial.rebuild(lattice.attrs["initial"])
    return None


def solved_start(lattice: xr.Dataset) -> Initial | None:
    """The dataset's start, if its tails and cumulants are known in closed form."""
    start = start_of(lattice)
    return start if start and theory.has_exact(start) else None
