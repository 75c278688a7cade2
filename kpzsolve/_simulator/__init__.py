"""Direct simulation of the noisy equation. It takes nothing from the solvers or from the theory."""
