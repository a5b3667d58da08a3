"""The admin's part of the client: sites, tokens and the audit log."""

from collections.abc import Sequence
from typing import Literal

from metahunt.client.calls import Calls
from metahunt.client.frames import Rows
from metahunt.client.transport import Transport
from metahunt.errors import VerificationError
from metahunt.protocol import api
from metahunt.protocol.documents import audit
from metahunt.protocol.names import check_name
from metahunt.support.validation import validate


class Administering:
    _http: Transport
    _calls: Calls

    def invite(self, site: str, days: float = 14, replace_key: bool = False) -> api.IssuedInvite:
        """Make a one-time code with which `site` can enrol."""
        fields = {"site": site, "days": days, "replace_key": replace_key}
        request = validate(api.InviteRequest, fields, "The invite")
        return self._http.ask(api.IssuedInvite, "POST", "/v1/invites", request)

    def invite_many(
        self, sites: Sequence[str], days: float = 14, again: bool = False
    ) -> api.IssuedInvites:
        """Invite all or none. Known sites are skipped, but `again` replaces unused invites."""
        fields = {"sites": sites, "days": days, "again": again}
        request = validate(api.InvitesRequest, fields, "The list of sites")
        return self._http.ask(api.IssuedInvites, "POST", "/v1/invites/batch", request)

    def invites(self) -> Rows[api.OpenInvite]:
        """Return the invites that have not been used."""
        return self._calls.every(api.OpenInvite, "/v1/invites")

    def sites(self) -> Rows[api.SiteStatus]:
        return self._calls.every(api.SiteStatus, "/v1/sites")

    def cancel_invite(self, site: str) -> None:
        """End the site's unused invite. A site that is enrolled stays so."""
        self._calls.exchange("DELETE", f"/v1/invites/{check_name(site)}")

    def revoke_site(self, site: str) -> None:
        """End the site's key, token and invite. Later fits leave its releases out."""
        self._calls.exchange("DELETE", f"/v1/sites/{check_name(site)}")

    def issue_token(
        self,
        name: str,
        role: Literal["analyst", "admin"] = "analyst",
        days: float = 90,
        analyses: Sequence[str] = (),
    ) -> api.IssuedToken:
        """Make a token, with access to `analyses`. An earlier one of that name stops working."""
        fields = {"name": check_name(name), "role": role, "days": days, "analyses": analyses}
        request = validate(api.TokenRequest, fields, "The request")
        return self._http.ask(api.IssuedToken, "POST", "/v1/tokens", request)

    def tokens(self) -> Rows[api.TokenStatus]:
        return self._calls.every(api.TokenStatus, "/v1/tokens")

    def revoke_token(self, name: str) -> None:
        """End a person's token, and their access to every analysis."""
        self._calls.exchange("DELETE", f"/v1/tokens/{check_name(name)}")

    def audit_log(self) -> Rows[api.AuditEntry]:
        """Return every entry, oldest first, once their chain has been checked."""
        entries = self._calls.every(api.AuditEntry, "/v1/audit")
        for entry, head in zip(entries, audit.follow(entries)[1:], strict=True):
            if entry.head != head:
                raise VerificationError(f"Entry {entry.index} of the audit log was altered.")
        return entries
