"""Totals: trustees' offers, contributions, locks, and a fit's opened totals."""

import sqlalchemy as sa
from alembic import op

revision = "3"
down_revision = "2"


def upgrade() -> None:
    op.add_column("analyses", sa.Column("trustee", sa.String))
    op.add_column("fits", sa.Column("totals", sa.LargeBinary))
    op.create_table(
        "offers",
        sa.Column("site", sa.String, sa.ForeignKey("sites.name"), primary_key=True),
        sa.Column("envelope", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "contributions",
        sa.Column("id", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("analysis", sa.String, sa.ForeignKey("analyses.name"), nullable=False),
        sa.Column("site", sa.String, sa.ForeignKey("sites.name"), nullable=False),
        sa.Column("sequence", sa.BigInteger, nullable=False),
        sa.Column("standing", sa.String, nullable=False),
        sa.Column("key", sa.String, sa.ForeignKey("site_keys.fingerprint"), nullable=False),
        sa.Column("release_digest", sa.String, nullable=False),
        sa.Column("received_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("selected", sa.Boolean, nullable=False),
        sa.Column("receipt", sa.LargeBinary, nullable=False),
        sa.Column("counts", sa.LargeBinary),
        sa.Column("envelope", sa.LargeBinary, nullable=False),
        sa.UniqueConstraint("analysis", "site", "sequence"),
    )
    op.create_table(
        "locks",
        sa.Column("analysis", sa.String, sa.ForeignKey("analyses.name"), primary_key=True),
        sa.Column("offered", sa.BigInteger, nullable=False),
        sa.Column("opened_at", sa.BigInteger),
        sa.Column("opened_by", sa.String),
        sa.Column("selection", sa.LargeBinary, nullable=False),
        sa.Column("opening", sa.LargeBinary),
    )
