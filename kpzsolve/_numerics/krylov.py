"""GMRES, for linear systems that are known only through their products with a vector."""

from collections.abc import Callable

import numpy as np

from kpzsolve.arrays import Array

#: The greatest dimension of the Krylov space. Each dimension stores one vector.
MOST_PRODUCTS = 120


def gmres(product: Callable[[Array], Array], known: Array, accuracy: float) -> Array:
    """Solve product(x) = known, to this relative residual, or as well as ``MOST_PRODUCTS`` can.

    SciPy's spends one more product on the last residual, and orthogonalises a vector at a time.
    """
    size = np.linalg.norm(known)
    if not size:
        return known
    basis = np.empty((MOST_PRODUCTS + 1, known.size))
    hessenberg = np.zeros((MOST_PRODUCTS + 1, MOST_PRODUCTS))
    basis[0], null = known / size, np.ones(1)
    for n in range(1, MOST_PRODUCTS + 1):
        vector = product(basis[n - 1])
        for _ in range(2):
            hessenberg[:n, n - 1] += (along := basis[:n] @ vector)
            vector -= along @ basis[:n]
        hessenberg[n, n - 1] = length = np.linalg.norm(vector)
        if not length > 1e-14:
            break
        basis[n] = vector / length
        # The residual is 1 over the length of the Hessenberg matrix's left null vector.
        null = np.append(null, -(null @ hessenberg[:n, n - 1]) / length)
        if np.linalg.norm(null) * accuracy > 1:
            break
    weights = np.linalg.lstsq(hessenberg[: n + 1, :n], size * np.eye(n + 1)[0])[0]
    return weights @ basis[:n]
