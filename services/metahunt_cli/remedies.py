"""The flag that a warning's or an error's code calls for. Their own texts suit any reader."""

_DECIMAL = "On the command line, that is --decimal."
_TRUSTEE = "On the command line, that is --trustee FINGERPRINT."
REMEDIES = {
    "air_gapped": "--out FILE writes what `metahunt site carry` takes.",
    "already_enrolled": "`metahunt admin invite` takes --replace-key for a new key.",
    "decimal_mark_inferred": _DECIMAL,
    "decimal_mark_unsure": _DECIMAL,
    "even_spread": "--population FILE takes their rows.",
    "insecure_url": "On the command line, that is --allow-http.",
    "mixed_strata": "--subgroup and --versus each take NAME=VALUE.",
    "name_taken": "--replaces OLD names the one to replace.",
    "no_releases": _TRUSTEE,
    "trustee_not_named": _TRUSTEE,
    "unknown_trustee": _TRUSTEE,
    "site_column_guessed": "--site-column names another.",
    "untrusted_certificate": "A site's commands take a private CA's as --ca-file.",
}
# Where an error's code is too general to tell, a fact of it names the setting that mends it.
_BY_FACT = {
    "mended_by_accepting": "--accept-loss accepts it.",
    "mended_by_analyst": "",
    "mended_by_column": "--column names it.",
    "mended_by_config": "--config names another file.",
    "mended_by_covariates": "Each is --covariate KEY=VALUE, or under `covariates` in site.toml.",
    "mended_by_data": "On the command line, that is --data or --query.",
    "mended_by_database": "On the command line, that is --database.",
    "mended_by_decimal": _DECIMAL,
    "mended_by_epsilon": "--epsilon sets that of one release.",
    "mended_by_home": "--home names the folder.",
    "mended_by_id": "--id names that column too.",
    "mended_by_no_header": "--no-header says the latter.",
    "mended_by_override": '--override "REASON" overrides it.',
    "mended_by_sheet": "On the command line, that is --sheet.",
    "mended_by_tidying": "--tidy-names does that.",
    "mended_by_trustee": _TRUSTEE,
    "mended_by_values": "On the command line, leave out --values.",
}


def with_remedy(message: object) -> str:
    by_fact = [_BY_FACT[fact] for fact in getattr(message, "facts", ()) if fact in _BY_FACT]
    remedies = by_fact or [REMEDIES.get(getattr(message, "code", ""), "")]
    return " ".join([str(message), *filter(None, remedies)])
