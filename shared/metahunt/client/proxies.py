"""Which proxy, if any, the environment names for an address.

httpx reads NO_PROXY too, but takes a network for its first address, matches nothing by a wildcard,
and fails on an IPv6 network. Docker's settings and hospitals' own use all three.
"""

import os
import re
from contextlib import suppress
from fnmatch import fnmatchcase
from ipaddress import ip_address, ip_network
from urllib.request import getproxies, proxy_bypass

import httpx

_PORTS = {"http": 80, "https": 443}


def proxy_for(address: httpx.URL) -> str | None:
    # Docker sets both spellings, and a user who overrides one expects it to count.
    listed = " ".join(os.environ.get(name, "") for name in ("no_proxy", "NO_PROXY"))
    if any(_covers(entry, address) for entry in re.findall(r"[^\s,;]+", listed.lower())):
        return None
    proxies = getproxies()
    proxy = proxies.get(address.scheme) or proxies.get("all")
    # On Windows and macOS it may be the system's own, which has its own list of exceptions.
    if proxy and proxy not in os.environ.values() and proxy_bypass(address.host):
        return None
    return f"http://{proxy}" if proxy and "://" not in proxy else proxy or None


def _covers(entry: str, address: httpx.URL) -> bool:
    scheme, _, place = entry.rpartition("://")
    if scheme not in ("", "all", address.scheme):
        return False
    place = place.rstrip("/") or "*" * bool(scheme)
    # A bare IPv6 address has colons of its own, so it takes a port only after brackets.
    if with_port := re.fullmatch(r"(\[.*\]|[^:]*):([0-9]{1,5})", place):
        place = with_port[1]
        if int(with_port[2]) != (address.port or _PORTS[address.scheme]):
            return False
    place = re.sub(r"[\[\]]", "", place).rstrip(".")
    hosts = {address.host.rstrip("."), address.raw_host.decode().lower().rstrip(".")}
    return any(_names(place, host) for host in hosts)


def _names(place: str, host: str) -> bool:
    with suppress(ValueError):
        network = ip_network(place, strict=False)
        with suppress(ValueError):
            return ip_address(host) in network
        return False  # a name is not looked up: behind a proxy, often only the proxy can do that
    if "*" in place:
        return fnmatchcase(host, place)
    return host == place or host.endswith(place if place.startswith(".") else f".{place}")
