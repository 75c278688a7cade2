"""A job's header: the study's keys, its directives, and the user's dask-jobqueue settings.

A directive overrides the key that it repeats, except that the driver's job takes no request for
cores or memory from the user. The settings only fill in what the study leaves out.
"""

import math
import re
from collections.abc import Collection, Iterable
from typing import Any

import dask
from dask.utils import parse_bytes

from workflow._cluster.systems import SYSTEMS, Request, Role, System
from workflow._study.cluster import Cluster, seconds_of

#: The memory of a worker job that names none, and that of the driver's job.
GB_PER_CORE = 2
DRIVER_MEMORY = "3GB"
#: A run finds a job by its name, and reads its log, so the user cannot set these.
_RESERVED: set[Role] = {"name", "log"}
_MEMORY: set[Role] = {"memory", "memory limit"}
_CORES: set[Role] = {"cores", "one node", "extent"}


def setting(cluster: Cluster, *keys: str) -> Any:
    """The first of these keys that the user's dask-jobqueue settings give for this system."""
    values = (dask.config.get(f"jobqueue.{cluster.kind}.{key}", None) for key in keys)
    return next(filter(None, values), None)


def setting_lines(cluster: Cluster, *keys: str) -> list[str]:
    """The same setting as a list of lines."""
    value = setting(cluster, *keys) or []
    items = value if isinstance(value, list | tuple) else [value]
    return [line for item in items for line in str(item).splitlines()]


def refuse_arrays(cluster: Cluster) -> None:
    """A run follows and replaces its jobs one by one, which it cannot do for an array's tasks."""
    system = SYSTEMS[cluster.kind]
    for option in system.split(*_default_directives(cluster), *_directives(cluster)):
        if re.match(system.array_pattern, option):
            raise ValueError(
                f"cluster.directives: {option} asks for a job array, which a run cannot use. "
                "Remove it, and set `jobs` to the number of worker jobs"
            )


def worker_header(cluster: Cluster, name: str) -> list[str]:
    cores = cluster.cores or 1
    memory = cluster.memory or f"{GB_PER_CORE * cores}GB"
    return _header(cluster, name, cores, memory, cluster.walltime, excluded=_RESERVED)


def driver_header(cluster: Cluster, name: str) -> list[str]:
    system, walltime = SYSTEMS[cluster.kind], cluster.driver_walltime or cluster.walltime
    excluded = _RESERVED | _CORES | _MEMORY
    if cluster.driver_walltime:
        excluded.add("walltime")
    lines = _header(cluster, name, 1, DRIVER_MEMORY, walltime, excluded)
    if "walltime" in excluded or "walltime" not in _roles(system, cluster.directives):
        lines += [f"{system.prefix} {option}" for option in system.warning(seconds_of(walltime))]
    return lines


def _header(
    cluster: Cluster, name: str, cores: int, memory: str, walltime: str, excluded: set[Role]
) -> list[str]:
    """The user's options in the ``excluded`` roles are left out."""
    refuse_arrays(cluster)
    system = SYSTEMS[cluster.kind]
    directives, defaults = _directives(cluster), _default_directives(cluster)
    from_user = _without(system, defaults, _set_by_study(cluster) | _roles(system, directives))
    from_user = _without(system, [*from_user, *directives], excluded)

    queue = cluster.queue or setting(cluster, "queue")
    account = cluster.account or setting(cluster, "account", "project")
    labels: dict[Role, str | None] = {"name": name, "queue": queue, "account": account}
    from_study = {role: [system.labels[role].format(text)] for role, text in labels.items() if text}
    request = Request(
        cores=cores,
        megabytes=math.ceil(parse_bytes(memory) / 2**20),
        seconds=seconds_of(walltime),
        queue=queue,
        options=system.split(*defaults, *directives),
        kept_options=system.split(*from_user),
    )
    from_study |= system.resources(request)
    # Some sites refuse any request for memory.
    skipped = [] if cluster.memory else setting_lines(cluster, "job-directives-skip", "header-skip")
    kept = [
        option
        for role, options in from_study.items()
        for option in options
        if role not in _roles(system, from_user)
        and not (role in _MEMORY and any(text in option for text in skipped))
    ]
    lines = system.arrange([*kept, *system.fixed_options, *from_user])
    return [f"{system.prefix} {line}" for line in lines]


def _directives(cluster: Cluster) -> list[str]:
    """The study's own, with no prefix."""
    return [re.sub(r"^\s*#\S+ +", "", line) for line in cluster.directives]


def _default_directives(cluster: Cluster) -> list[str]:
    lines = [
        option.format(value)
        for key, option in SYSTEMS[cluster.kind].jobqueue_options.items()
        for value in setting_lines(cluster, key)
    ]
    if not cluster.directives:
        lines += setting_lines(cluster, "job-extra-directives", "job-extra")
    return lines


def _set_by_study(cluster: Cluster) -> set[Role]:
    """The roles that the study's keys settle. Its cores and walltime hold even by default."""
    given: dict[Role, str | None] = {"queue": cluster.queue, "account": cluster.account}
    given |= dict.fromkeys(_MEMORY, cluster.memory)
    return {*_CORES, "walltime", *(role for role, value in given.items() if value)}


def _roles(system: System, lines: Iterable[str]) -> set[Role]:
    return {role for option in system.split(*lines) if (role := system.role(option))}


def _without(system: System, lines: Iterable[str], roles: Collection[Role]) -> list[str]:
    return system.without(lines, lambda option: system.role(option) in roles)
