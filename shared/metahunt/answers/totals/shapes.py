"""The totals' model for single people, which a site's own model starts from."""

from metahunt.answers.totals.asking import OpenTotals
from metahunt.answers.totals.closed import closed_levels
from metahunt.method.sites.threads import one_thread
from metahunt.populations.strata import answer_each
from metahunt.target.building import question_of
from metahunt.target.from_totals import Shape, shape_of
from metahunt.totals.estimates import interacting


def shape_from(opened: OpenTotals, fit: str, *, is_wide: bool = True) -> Shape | None:
    """If it `is_wide`, it has the totals' own features too. None says that they can give none."""

    def work() -> Shape | None:
        return answer_each([None], lambda _: _shape(opened, fit, is_wide))[0].found

    is_wide = is_wide and bool(opened.question.totals and opened.question.totals.features)
    return opened.models.get(("shape", is_wide), work) if opened.totals.choice.arms else None


@one_thread()
def _shape(opened: OpenTotals, fit: str, is_wide: bool) -> Shape:
    manifest, totals = opened.question, opened.totals
    assert manifest.totals
    names, by_arm = list(manifest.in_totals.traits), frozenset[int]()
    if manifest.treatment:
        opened.check_comparable()
        by_arm = interacting(
            totals, opened.fitted(frozenset(range(len(names))), "shared", "by arm")
        )
    features = manifest.features | (manifest.totals.features if is_wide else {})
    traits = list(map(names.index, features))
    closed = {trait: closed_levels(manifest, totals.choice, trait) for trait in traits}
    model = opened.fitted(by_arm, "shared", "by arm")
    return shape_of(question_of(manifest, features=features), traits, closed, totals, model, fit)
