"""The address at which the driver waits for its worker jobs.

Hosts may have different names for one network, so a name is only ever looked up on the driver's
side. A worker needs none: Dask gives it the address from which it reaches the driver.
"""

import ipaddress
import os
import re
import socket
from contextlib import suppress
from pathlib import Path

import psutil

from workflow._cluster.header import setting
from workflow._study.cluster import Cluster

#: In the driver's job, this variable holds the address that ``interface`` had on the submitting
#: host. A node that lacks the name uses the network by which it reaches that address.
SUBMITTED_FROM = "KPZ_SUBMITTED_FROM"
ROUTES = Path("/proc/net/route")


def addresses() -> dict[str, str]:
    """The first IPv4 address of each interface of this host that has one."""
    return {
        name: own[0]
        for name, every in psutil.net_if_addrs().items()
        if (own := [one.address for one in every if one.family == socket.AF_INET])
    }


def driver_address(cluster: Cluster) -> str:
    own = addresses()
    if cluster.interface is None:
        return own.get(setting(cluster, "interface")) or _default_address(own)
    if cluster.interface in own:
        return own[cluster.interface]
    with suppress(KeyError, OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.connect((os.environ[SUBMITTED_FROM], 1))  # This picks a route, and sends nothing.
        return probe.getsockname()[0]
    raise ValueError(
        f"cluster.interface: this host has no {cluster.interface}; it has "
        f"{', '.join(own)}. If only the nodes have it, use `kpz submit`"
    )


def _default_address(own: dict[str, str]) -> str:
    """That of the default route, or else of the host's name, or else of any network that is up."""
    with suppress(OSError, ValueError, KeyError):
        # The columns are the interface, destination, gateway, flags, two counts, metric and mask.
        table = ROUTES.read_text()
        routes = re.findall(r"(?m)^(\S+)\t0{8}(?:\t\S+){4}\t(\d+)\t0{8}\t", table)
        return own[min(routes, key=lambda route: int(route[1]))[0]]
    up = [name for name, link in psutil.net_if_stats().items() if link.isup]
    candidates = [own[name] for name in up if name in own]
    with suppress(OSError):
        candidates.insert(0, socket.gethostbyname(socket.gethostname()))
    return next((one for one in candidates if _is_reachable(one, own)), "127.0.0.1")


def _is_reachable(address: str, own: dict[str, str]) -> bool:
    """Whether it is an address of this host that another host could use."""
    return address in own.values() and not ipaddress.ip_address(address).is_loopback
