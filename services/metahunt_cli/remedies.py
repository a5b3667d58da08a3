"""The flag that a warning's or an error's code calls for. Their own texts suit any reader."""

REMEDIES = {
    "already_enrolled": "`metahunt admin invite` takes --replace-key for a new key.",
    "even_spread": "--population FILE takes their rows.",
    "mixed_strata": "--subgroup and --versus each take NAME=VALUE.",
    "name_taken": "--replaces OLD names the one to replace.",
}


def with_remedy(message: object) -> str:
    remedy = REMEDIES.get(getattr(message, "code", ""))
    return f"{message} {remedy}" if remedy else str(message)
