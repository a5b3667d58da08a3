"""From a site's rows to the sums of a contribution, before they are masked."""

import hashlib

import numpy as np

from metahunt.people.reading import read_rows
from metahunt.people.rows import Rows
from metahunt.protocol.analysis.manifest import Manifest
from metahunt.protocol.analysis.question import Question
from metahunt.support.notices import Notice
from metahunt.support.text import counted
from metahunt.tables.formats.header import loose_key
from metahunt.totals.sums import People, sums_of, weights_of
from metahunt_site.config import Recipe
from metahunt_site.data.answering import check_has_rows, discreetly
from metahunt_site.data.ledger_views import hash_cells, hash_people
from metahunt_site.disclosure import rules
from metahunt_site.disclosure.answer import Summed
from metahunt_site.disclosure.policy import Policy, enforce, judge

_NO_WEIGHT = Notice(
    "lacks_an_arm",
    "The arms are compared within each site, and this one lacks an arm. Its people are counted, "
    "but have no weight in any estimate.",
)


def sums_by(manifest: Manifest, recipe: Recipe, policy: Policy, secret: bytes) -> Summed:
    """`secret` is the ledger's key."""
    check_has_rows(manifest, recipe.has_rows)
    return discreetly(lambda: _sum(manifest, read_rows(manifest.in_totals, recipe), policy, secret))


def _sum(manifest: Manifest, rows: Rows, policy: Policy, secret: bytes) -> Summed:
    count, layout = len(rows.table), manifest.layout
    # In the totals, a blank is counted as such.
    notes = [note for note in rows.notes if note.code != "imputed"]
    finding = f"the data have {counted(count, 'usable row')}"
    verdicts = [judge(count > 0, rules.at_least(1), finding, rules.WAIT_FOR_MORE)]
    if rows.ids is not None:
        verdicts.append(rules.one_row_each(count, rows.n_people, "one row a person, for totals"))
    enforce(verdicts, notes, "contribute")
    hashes, people = hash_people(rows, secret), as_people(rows)
    seed = hashlib.blake2b(hashes.digest, key=secret, person=b"weights").digest()
    weights = weights_of(layout, people, np.random.default_rng(list(seed)))
    return Summed(
        values=[],
        covariates={},
        notes=notes + [_NO_WEIGHT] * (not weights.any()),
        verdicts=verdicts,
        policy=policy,
        model="sums",
        computed=[],
        outcomes=sorted({loose_key(manifest.outcome.column), hashes.outcome}),
        people=hashes,
        sums=sums_of(layout, people, weights, rows.left_out, policy.min_level),
        by_arm=[int(members.sum()) for members in rows.arms],
        cells=hash_cells(rows, secret),
    )


def as_people(rows: Rows) -> People:
    return scaled(
        rows.question, People(rows.traits, rows.treated.astype(int), rows.outcome, rows.follow_up)
    )


def scaled(question: Question, people: People) -> People:
    """Put each number, and a mean's outcome, on the scale from 0 to 1."""
    spec, traits = question.outcome, question.traits.values()
    low, high = np.reshape([own.range or (0, 1) for own in traits], (-1, 2)).T
    least, most = spec.range if spec.kind == "mean" and spec.range else (0, 1)
    outcome = (people.outcome - least) / (most - least)
    return People((people.traits - low) / (high - low), people.arm, outcome, people.follow_up)
