"""What the coordinator has for this site: the analyses that admit it, and its own results."""

from pathlib import Path
from typing import Literal

from metahunt.protocol.api import OwnAnalysis
from metahunt.protocol.names import check_name
from metahunt_site.home import Home
from metahunt_site.link.membership import with_token


def analyses(home: Path) -> list[OwnAnalysis]:
    site = (store := Home(home)).membership().site
    return with_token(store, lambda uplink, token: uplink.own_analyses(site, token))


def given_back(home: Path, analysis: str, what: Literal["report", "model"]) -> bytes:
    site, name = (store := Home(home)).membership().site, check_name(analysis)
    return with_token(store, lambda uplink, token: uplink.given_back(site, name, what, token))
