"""The site's commands that join a coordinator and stay in touch, directly or over an air gap."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metahunt.errors import InputError, error_for
from metahunt.files import write_atomically
from metahunt_cli.options import AsJson
from metahunt_cli.site_options import URL, AirGap, AllowHttp, CaFile, Place, check_signed_out
from metahunt_cli.site_releases import show_carried
from metahunt_cli.site_review import subject
from metahunt_cli.terminal import say, show, show_json

if TYPE_CHECKING:
    from metahunt_site.carried import Reply, Request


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
    from metahunt_site import air_gap, membership

    if out:
        check_signed_out(out, "a request")
        _write(out, air_gap.request_enrolment(place.folder(), invite, analyses or ()))
        show_carried(out, as_json)
        return
    config = place.settings(url=url, allow_http=allow_http or None, ca_file=ca_file)
    if not config.url:
        raise InputError("Give the coordinator's --url, or --out to enrol over an air gap.")
    site = membership.enrol(
        place.folder(), invite, config.url, allow_http=config.allow_http, ca_file=config.ca_file
    )
    _show({"site": site}, f'Enrolled as "{site}".', as_json)


def move(
    url: Annotated[str, URL],
    place: Place,
    allow_http: AllowHttp = False,
    ca_file: CaFile = None,
    as_json: AsJson = False,
) -> None:
    """Record the coordinator's new address or CA. Its key must be the same."""
    from metahunt_site import membership

    membership.move(place.folder(), url, allow_http=allow_http, ca_file=ca_file)
    _show({"url": url}, f"The coordinator is now at {url}.", as_json)


def fetch(
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="The analyses.")],
    place: Place,
    out: AirGap = None,
    as_json: AsJson = False,
) -> None:
    """Get manifests, and show what they ask for."""
    from metahunt_site import air_gap
    from metahunt_site.home import Home
    from metahunt_site.manifests import get_manifest

    if out:
        check_signed_out(out, "a request")
        _write(out, air_gap.request_manifests(place.folder(), names))
        show_carried(out, as_json)
        return
    manifests = [get_manifest(Home(place.folder()), name)[0] for name in names]
    if as_json:
        show_json([manifest.model_dump(mode="json", exclude={"grid"}) for manifest in manifests])
        return
    for manifest in manifests:
        show(f'"{manifest.name}" asks for {subject(manifest)} at {len(manifest.grid):,} points.')
        parts = manifest.model_dump(exclude_defaults=True, exclude={"grid"})
        lines = [(k, parts[k]) for k in ("outcome", "treatment", "policy") if parts.get(k)]
        for kind in ("features", "covariates"):
            lines += [(f"{kind[:-1]} {name}", spec) for name, spec in parts.get(kind, {}).items()]
        for label, spec in lines:
            declared = ", ".join(f"{key} = {value}" for key, value in spec.items())
            show(f"  {label}: {declared or 'a number'}")


def rotate_key(place: Place, out: AirGap = None, as_json: AsJson = False) -> None:
    """Replace the site's key. If this is interrupted, run it again."""
    from metahunt_site import air_gap, membership

    if out:
        check_signed_out(out, "a request")
        _write(out, air_gap.request_rotation(place.folder()))
        show_carried(out, as_json)
        return
    key = membership.rotate_key(place.folder())
    _show({"key": key}, f"The site's key is now {key}. Back up the home again.", as_json)


def carry(
    file: Annotated[Path, typer.Argument(help="A request, release or withdrawal from the site.")],
    url: Annotated[str, URL],
    out: Annotated[Path, typer.Option(help="Where to write the reply.")],
    allow_http: AllowHttp = False,
    ca_file: CaFile = None,
    as_json: AsJson = False,
) -> None:
    """Take an air-gapped site's file to the coordinator. This needs no home."""
    from metahunt_site import courier

    check_signed_out(out, "a reply")
    if out.exists() and file.exists() and out.samefile(file):
        raise InputError("--out is the file to carry. Give the reply another name.")
    reply = courier.carry(file, url, allow_http=allow_http, ca_file=ca_file)
    _write(out, reply)
    message = f"Wrote {out}. At the site, give it to `metahunt site receive`."
    if refusal := reply.refusal:
        say(message)
        raise error_for(refusal.status, refusal.code, refusal.detail, refusal.facts)
    _show({"file": str(out)}, message, as_json)


def receive(
    file: Annotated[Path, typer.Argument(help="A reply from `site carry`, or a signed manifest.")],
    place: Place,
    as_json: AsJson = False,
) -> None:
    """Verify and keep what came back over the air gap."""
    from metahunt_site import air_gap

    kept = air_gap.receive(place.folder(), file)
    if as_json:
        show_json({"received": list(kept)})
    for sentence in kept:
        show(sentence)


def _write(out: Path, document: "Request | Reply") -> None:
    write_atomically(out, document.model_dump_json(exclude_none=True).encode(), private=False)


def _show(result: dict[str, str], sentence: str, as_json: bool) -> None:
    if as_json:
        show_json(result)
    else:
        show(sentence)
