"""The first tables."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None

TIME = sa.DateTime(timezone=True)


def required(name: str, *details: Any, **options: Any) -> sa.Column[Any]:
    return sa.Column(name, *details, nullable=False, **options)


def upgrade() -> None:
    op.create_table("identity", required("public_key", sa.String, primary_key=True))
    op.create_table(
        "tokens",
        required("digest", sa.String, primary_key=True),
        required("role", sa.String),
        required("name", sa.String),
        required("issued_at", TIME),
        sa.UniqueConstraint("role", "name"),
    )
    op.create_table("sites", required("name", sa.String, primary_key=True))
    op.create_table(
        "site_keys",
        required("fingerprint", sa.String, primary_key=True),
        required("site", sa.String, sa.ForeignKey("sites.name"), index=True),
        required("public_key", sa.String),
        required("enrolled_at", TIME),
        sa.Column("retired_at", TIME),
    )
    op.create_table(
        "invites",
        required("digest", sa.String, primary_key=True),
        required("site", sa.String),
        required("expires_at", TIME),
        sa.Column("used_by", sa.String, sa.ForeignKey("site_keys.fingerprint")),
    )
    op.create_table(
        "analyses",
        required("name", sa.String, primary_key=True),
        required("manifest_digest", sa.String),
        required("envelope", sa.LargeBinary),
    )
    op.create_table(
        "submissions",
        required("id", sa.Integer, primary_key=True),
        required("analysis", sa.String, sa.ForeignKey("analyses.name")),
        required("site", sa.String, sa.ForeignKey("sites.name")),
        required("sequence", sa.Integer),
        required("is_current", sa.Boolean),
        required("key", sa.String, sa.ForeignKey("site_keys.fingerprint")),
        required("release_digest", sa.String),
        required("received_at", TIME),
        required("receipt", sa.LargeBinary),
        required("envelope", sa.LargeBinary),
        sa.UniqueConstraint("analysis", "site", "sequence"),
    )
    op.create_table(
        "fits",
        required("number", sa.Integer, primary_key=True),
        required("id", sa.String, unique=True),
        required("analysis", sa.String, sa.ForeignKey("analyses.name"), index=True),
        required("state", sa.String),
        required("attempts", sa.Integer),
        required("requested_by", sa.String),
        required("requested_at", TIME),
        sa.Column("finished_at", TIME),
        sa.Column("algorithm_version", sa.Integer),
        sa.Column("error", sa.String),
        required("summary", sa.JSON),
        required("options", sa.JSON),
        sa.Column("model", sa.LargeBinary),
    )
    op.create_table(
        "fit_inputs",
        required("fit", sa.Integer, sa.ForeignKey("fits.number"), primary_key=True),
        required("submission", sa.Integer, sa.ForeignKey("submissions.id"), primary_key=True),
    )
