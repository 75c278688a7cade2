"""Spectral elements in a frame that stands still, for any domain and any observable.

With Q = exp(-h/2), its adjoint P, and H = ∬w h dx dt, the optimal noise is rho = Lambda P Q, where

    Q_t = Q_xx - rho Q/2,        -P_t = P_xx - rho P/2 + w/Q,

and P = 0 after the last observed time. At a wall, Q_x = -slope Q/2, and the same holds for P.
"""
