"""What an opening keeps closed, in words, for the trustee and for readers."""

from metahunt.answers.words.terms import Terms
from metahunt.answers.words.wording import listed
from metahunt.protocol.analysis.question import Question
from metahunt.support.notices import Notice
from metahunt.support.text import quoted
from metahunt.totals.choice import Choice
from metahunt.totals.closing import PEOPLE_A_COLUMN


def closed_levels(question: Question, choice: Choice, trait: int) -> list[str]:
    """Return the levels that get no estimate."""
    levels, marks = list(question.in_totals.traits.values())[trait].levels, question.layout.marks
    usable = () if trait in choice.blurred else [choice.commonest.get(trait)]
    return [
        level
        for place, level in enumerate(levels or ())
        if marks[trait][place] not in choice.columns and place not in usable
    ]


def crowded_out(question: Question, choice: Choice) -> list[int]:
    """Return the traits that were safe to open, but for which there were too few people."""
    owners = question.layout.owners
    return sorted({*owners[choice.marks].tolist(), *choice.cuts} - set(owners[choice.columns]))


def merged_levels(question: Question, choice: Choice, trait: int) -> list[Notice]:
    if not (closed := closed_levels(question, choice, trait)):
        return []
    name, spec = list(question.in_totals.traits.items())[trait]
    rest = [*(spec.levels or ()), "blank"][choice.commonest[trait]]
    text = (
        f'In "{name}", the totals give no estimate for {quoted(closed)}, since that could show a '
        "few people."
    )
    text += f' Any people there count with "{rest}".' * (rest not in closed)
    return [Notice("levels_closed", text)]


def what_is_closed(question: Question, choice: Choice) -> list[Notice]:
    found, names, terms = [], list(question.in_totals.traits), Terms.of(question)
    dropped, least = crowded_out(question, choice), question.minimums
    if dropped:
        text = (
            f"The totals leave out {quoted(names[trait] for trait in dropped)}, since each column "
            f"needs {PEOPLE_A_COLUMN} people in each arm."
        )
        found.append(Notice("features_closed", text))
    for trait, (name, spec) in enumerate(question.in_totals.traits.items()):
        if not spec.levels and trait not in choice.cuts:
            text = f'The totals leave out "{name}", since it could show a few people.'
            found.append(Notice("features_closed", text))
        elif trait not in dropped:
            found += merged_levels(question, choice, trait)
    if closed := [arm for n, arm in enumerate(terms.arms.values() or [""]) if n not in choice.arms]:
        where = f" with {listed(closed)}" * bool(terms.arms)
        text = (
            f"The outcome stays closed{where}: fewer than {least.min_events} people differ from "
            "the rest in it, and the totals would show them."
        )
        found.append(Notice("outcome_closed", text))
    if times := [time for time in question.outcome.times or () if time not in choice.times]:
        text = (
            f"The totals give no risk {terms.by(*times)}: in some arm, too few people leave "
            "between that time and the next, or too few are followed that long."
        )
        found.append(Notice("times_closed", text))
    return found
