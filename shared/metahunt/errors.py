"""Every error that MetaHunt raises on purpose. Each has a stable `code`; see docs/errors.md.

MetaHuntError
    InputError            something given is wrong (also a ValueError)
        TooLargeError
    AuthenticationError   no valid token or invite
        SignatureError
    ForbiddenError        a known caller who may not do this
    NotFoundError
    ConflictError         at odds with what is already stored
    PolicyError           the site's policy declines to release
    UnreachableError      no coordinator is there to serve; trying again may help
        RateLimitError    it is there, but asks for a pause of facts["retry_after"] seconds
    FitError              a fit failed, or did not finish in time
    VerificationError     a bundle or an audit log does not hold up
"""


class MetaHuntError(Exception):
    """The message gives the cause and the remedy. `facts` holds numbers a program can act on."""

    code = "internal_error"
    status = 500

    def __init__(self, message: str, *, code: str | None = None, **facts: int) -> None:
        super().__init__(message)
        self.code = code or self.code
        self.facts = facts


class InputError(MetaHuntError, ValueError):
    code = "invalid_input"
    status = 422


class TooLargeError(InputError):
    code = "too_large"
    status = 413


class AuthenticationError(MetaHuntError):
    code = "invalid_token"
    status = 401


class SignatureError(AuthenticationError):
    code = "bad_signature"


class ForbiddenError(MetaHuntError):
    code = "forbidden"
    status = 403


class NotFoundError(MetaHuntError):
    code = "not_found"
    status = 404


class ConflictError(MetaHuntError):
    code = "conflict"
    status = 409


class PolicyError(MetaHuntError):
    code = "policy_refusal"


class UnreachableError(MetaHuntError):
    code = "unreachable"
    status = 503


class RateLimitError(UnreachableError):
    code = "rate_limited"
    status = 429


class FitError(MetaHuntError):
    code = "fit_failed"


class VerificationError(MetaHuntError):
    code = "verification_failed"


class MetaHuntWarning(UserWarning):
    """A result stands, but something about it deserves a look. `code` says what."""

    @property
    def code(self) -> str | None:
        return getattr(self.args[0], "code", None) if self.args else None


def error_for(status: int, code: str, message: str, facts: dict[str, int]) -> MetaHuntError:
    """Rebuild the error that a coordinator reported."""
    by_status = (
        InputError,
        TooLargeError,
        AuthenticationError,
        ForbiddenError,
        NotFoundError,
        ConflictError,
        UnreachableError,
        RateLimitError,
    )
    kind = next((kind for kind in by_status if kind.status == status), MetaHuntError)
    error = (SignatureError if code == SignatureError.code else kind)(message, code=code)
    error.facts = facts
    return error
