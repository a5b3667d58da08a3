"""The site's commands that join a coordinator and stay in touch, directly or over an air gap."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metahunt.errors import InputError, error_for
from metahunt.support.files import write_atomically
from metahunt.support.text import counted, quoted
from metahunt_cli.options import AsJson
from metahunt_cli.site.options import URL, AirGap, AllowHttp, CaFile, Place, check_signed_out
from metahunt_cli.site.releases import show_carried
from metahunt_cli.terminal import say, show, show_json, show_result

if TYPE_CHECKING:
    from metahunt.protocol.analysis.manifest import Manifest
    from metahunt_site.link.carried import Reply, Request

_UNCERTAINTY = """\
It sets `uncertainty`, so a release also has:
  gaps          no value at a level that too few people here have
  error curves  random curves, whose spread tells how uncertain the values are
  a profile     the number of people, in all and at each level, to the nearest 10, and each
                numeric feature's rounded mean and standard deviation"""
_OVERLAP = ",\n                and whether the arms overlap poorly"
_TOTALS = """\
It asks for totals, in which a site of any size counts. Get the fingerprint of the trustee,
"{}", from the trustee itself, and give it to `site check` and `site submit` as --trustee."""


def enrol(
    invite: Annotated[str, typer.Argument(help="The one-time code from the coordinator's admin.")],
    place: Place,
    url: Annotated[str | None, URL] = None,
    allow_http: AllowHttp = False,
    ca_file: CaFile = None,
    out: AirGap = None,
    analyses: Annotated[
        list[str] | None,
        typer.Option("--analysis", help="With --out: a manifest to bring back. Repeat for each."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Make the site's key, and join a coordinator."""
    from metahunt_site.link import air_gap, membership

    if out:
        _ask_courier(
            out, lambda: air_gap.request_enrolment(place.folder(), invite, analyses or ()), as_json
        )
        return
    config = place.settings(url=url, allow_http=allow_http or None, ca_file=ca_file)
    if not config.url:
        raise InputError("Give the coordinator's --url, or --out to enrol over an air gap.")
    site = membership.enrol(
        place.folder(), invite, config.url, allow_http=config.allow_http, ca_file=config.ca_file
    )
    show_result(as_json, {"site": site}, f'Enrolled as "{site}".')


def move(
    url: Annotated[str, URL],
    place: Place,
    allow_http: AllowHttp = False,
    ca_file: CaFile = None,
    as_json: AsJson = False,
) -> None:
    """Record the coordinator's new address or CA. Its key must be the same."""
    from metahunt_site.link import membership

    membership.move(place.folder(), url, allow_http=allow_http, ca_file=ca_file)
    show_result(as_json, {"url": url}, f"The coordinator is now at {url}.")


def fetch(
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="The analyses.")],
    place: Place,
    out: AirGap = None,
    as_json: AsJson = False,
) -> None:
    """Get manifests, and show what they ask for."""
    from metahunt_site.link import air_gap
    from metahunt_site.link.manifests import fetch

    if out:
        _ask_courier(out, lambda: air_gap.request_manifests(place.folder(), names), as_json)
        return
    manifests = [fetch(place.folder(), name) for name in names]
    if as_json:
        show_json([manifest.model_dump(mode="json", exclude={"grid"}) for manifest in manifests])
        return
    for manifest in manifests:
        _show_manifest(manifest)


def _show_manifest(manifest: "Manifest") -> None:
    from metahunt.answers.words.terms import fine_print
    from metahunt.protocol.documents.release import asks_about_overlap
    from metahunt.report.dictionary import columns_of, stated_covariates
    from metahunt_site.reviewing import subject

    points = f" at {counted(len(manifest.grid), 'point')}" * manifest.has_releases
    show(f'"{manifest.name}" asks for {subject(manifest)}{points}. {fine_print(manifest)}'.strip())
    for text in filter(None, [manifest.title, manifest.description]):
        show("\n".join(f"  | {line}" for line in text.expandtabs().strip().splitlines()))
    lists = {
        "It reads the columns:": columns_of(manifest),
        "You state:": stated_covariates(manifest),
    }
    for heading, entries in lists.items():
        for place, own in enumerate(entries):
            labels = manifest.level_labels.get(own.name, {})
            levels = [f"{x} ({labels[x]})" if x in labels else x for x in own.levels or ()]
            parts = [own.label, f"One of {', '.join(levels)}" * bool(levels), own.values]
            name = f"{own.role or 'covariate'} {own.name}"
            show(f"{heading}\n" * (not place) + f"  {name}: {'. '.join(filter(None, parts))}")
    if computed := [name for name, spec in manifest.covariates.items() if spec.computed]:
        show(f"From the rows, the agent works out {quoted(computed)}.")
    if asked := manifest.policy and manifest.policy.model_dump(exclude_none=True):
        show(f"It tightens the policy: {', '.join(f'{key} = {own}' for key, own in asked.items())}")
    if manifest.uncertainty and manifest.has_releases:
        show(_UNCERTAINTY + _OVERLAP * asks_about_overlap(manifest))
    if manifest.totals:
        show(_TOTALS.format(manifest.totals.trustee))


def rotate_key(place: Place, out: AirGap = None, as_json: AsJson = False) -> None:
    """Replace the site's key. If this is interrupted, run it again."""
    from metahunt_site.link import air_gap, membership

    if out:
        _ask_courier(out, lambda: air_gap.request_rotation(place.folder()), as_json)
        return
    key = membership.rotate_key(place.folder())
    show_result(as_json, {"key": key}, f"The site's key is now {key}. Back up the home again.")


def carry(
    file: Annotated[Path, typer.Argument(help="A file that the site wrote with --out.")],
    url: Annotated[str, URL],
    out: Annotated[Path, typer.Option(help="Where to write the reply.")],
    allow_http: AllowHttp = False,
    ca_file: CaFile = None,
    as_json: AsJson = False,
) -> None:
    """Take an air-gapped site's file to the coordinator. This needs no home."""
    from metahunt_site.link import courier

    check_signed_out(out, "a reply")
    if out.exists() and file.exists() and out.samefile(file):
        raise InputError("--out is the file to carry. Give the reply another name.")
    reply = courier.carry(file, url, allow_http=allow_http, ca_file=ca_file)
    _write(out, reply)
    message = f"Wrote {out}. At the site, give it to `metahunt site receive`."
    if refusal := reply.refusal:
        say(message)
        raise error_for(refusal.status, refusal.code, refusal.detail, refusal.facts)
    show_result(as_json, {"file": str(out)}, message)


def receive(
    file: Annotated[Path, typer.Argument(help="A reply from `site carry`, or a signed manifest.")],
    place: Place,
    as_json: AsJson = False,
) -> None:
    """Verify and keep what came back over the air gap."""
    from metahunt_site.link import air_gap

    kept = air_gap.receive(place.folder(), file)
    if as_json:
        show_json({"received": list(kept)})
    for sentence in kept:
        show(sentence)


def _ask_courier(out: Path, request: Callable[[], "Request"], as_json: bool) -> None:
    check_signed_out(out, "a request")
    _write(out, request())
    show_carried(out, as_json)


def _write(out: Path, document: "Request | Reply") -> None:
    write_atomically(out, document.model_dump_json(exclude_none=True).encode(), private=False)
