"""The variables that a study's cells hold: each name, its type and its title."""

import enum

from kpzsolve.sampling import LOGS

Columns = dict[str, tuple[str, str]]


class Status(enum.IntEnum):
    """What has become of a cell's solve."""

    #: It has not been tried.
    PENDING = 0
    #: It has H and S.
    CONVERGED = 1
    #: The solver gave up. The same version would give up again.
    NOT_CONVERGED = 2
    #: Anything else, such as a dead worker or too little memory.
    FAILED = 3


class SupplementStatus(enum.IntEnum):
    """As ``Status``, for a result that is stored beside H and S: the prefactor, or a sampling."""

    #: It has not been tried.
    PENDING = 0
    #: It is stored.
    CONVERGED = 1
    #: An iteration gave up.
    NOT_CONVERGED = 2
    #: Anything else went wrong.
    FAILED = 3
    #: Lambda is beyond the range in which it is computed. That is no failure.
    OUT_OF_REACH = 4


def _outcome(supplement: str) -> Columns:
    return {
        f"{supplement}_status": ("int8", f"outcome of the {supplement}"),
        f"{supplement}_seconds": ("float64", f"seconds that the {supplement} took on one core"),
        f"{supplement}_message": ("str", f"why the cell has no {supplement}"),
    }


PATH_COLUMNS: Columns = {
    "H": ("float64", "height h(0,1)"),
    "S": ("float64", "action"),
    "status": ("int8", "outcome of the solve"),
    "order_parameter": ("float64", "|h(+inf,0) - h(-inf,0)| of a stationary start"),
    "residual": ("float64", "relative size of the solver's last step"),
    "iterations": ("int64", "Newton steps or sweeps"),
    "seconds": ("float64", "time taken on one core, in seconds"),
    "message": ("str", "why the cell has no answer"),
    "solver_version": ("str", "version of kpzsolve that solved the cell"),
    "has_history": ("bool", "whether h and rho are stored"),
}
FIELDS = {"h": "optimal height h(x,t)", "rho": "optimal noise rho(x,t)"}

#: The prefactor's numbers, with their titles.
PREFACTOR = {
    "F": "prefactor: ln<exp(Lambda H/epsilon)> - (Lambda H - S)/epsilon",
    "F_error": "absolute error of F",
    "dH_dLambda": "slope of H against Lambda",
    "dH_dLambda_error": "absolute error of dH_dLambda",
    "skew": "shift of the tail probability's argument, over sqrt(epsilon)",
    "skew_error": "absolute error of skew",
    "epsilon_limit": "epsilon above which the weak-noise expansion fails",
    "dF_dLambda": "rough slope of F against Lambda, for next_order",
    "anharmonicity": "size of the soft mode's anharmonic term in ln P, over epsilon",
}
PREFACTOR_COLUMNS: Columns = {
    name: ("float64", title) for name, title in PREFACTOR.items()
} | _outcome("prefactor")

#: What a sampling's cell knows from the optimal path alone. It is the same for every seed.
UNSAMPLED = {
    "H": "the optimal path's height, at which the density and the tail are taken",
    "H_error": "absolute error of H",
    "S": "the optimal path's action",
    "S_error": "absolute error of S",
    **{f"weak_{name}": f"{name} to order epsilon^0, from the prefactor" for name in LOGS},
    "weak_error": "numerical error of the weak-noise values",
    "weak_next_order": "rough size of the terms of order epsilon in the weak-noise values",
}
_OF_EACH_LOG = {
    "": "{}",
    "_error": "standard error of {}",
    "_bias": "share of the gap in {} between two lattices",
    "_bias_error": "standard error of the bias of {}",
    "_tail_index": "index of the tail of the weights of {}",
}
#: One seed's run, as ``kpzsolve.sampling.pool`` takes it.
RUN = {
    "samples": "samples drawn on each lattice",
    "effective_samples": "number of equal weights that the samples are worth",
    "solver_error": "error that the optimal path leaves in the logarithms",
} | {name + end: title.format(name) for name in LOGS for end, title in _OF_EACH_LOG.items()}
#: Those two are stored under this prefix. Nobody has yet asked whether enough samples count.
RAW = "raw_"
SAMPLING_COLUMNS: Columns = {
    RAW + name: ("float64", f"{title} (one seed, not judged: use kpz.sampled)")
    for name, title in (UNSAMPLED | RUN).items()
} | _outcome("sampling")
