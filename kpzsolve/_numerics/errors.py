"""The one exception of our own. Bad arguments raise ValueError."""


class ConvergenceError(RuntimeError):
    """Raised in place of a doubtful answer.

    ``iterations`` and ``residual`` say where the solver stopped, if it got as far as iterating.
    """

    def __init__(self, message: str, iterations: int = 0, residual: float = float("nan")) -> None:
        super().__init__(message)
        self.iterations = iterations
        self.residual = residual
