"""The section that puts the stable optimum beside the naive peak."""

from gearopt.problem.problem import Point, Problem
from gearopt.report.markup import Html, about, card, join, note, proved, sampled, table, tag
from gearopt.report.samples.peak import without_drift
from gearopt.report.samples.worst import Pit, breach, lowest_pit
from gearopt.report.sections.answer import outer_bound
from gearopt.report.subject import Subject
from gearopt.result import guaranteed

_METHOD = "The naive peak is the best setting that sampling and local search found with every tolerance at zero."
_ENVIRONMENT = " Environment variables take their worst values in every row."


def contrast(subject: Subject) -> Html | None:
    problem, center, peak = subject.problem, subject.center, subject.peak
    if not problem.spec.has_objective:
        return None
    title = f"The {subject.center_name} and the naive peak" if center else "The naive peak"
    if peak is None:
        said = "Sampling and local search found no setting that meets the conditions, even with no drift."
        return card("peak", title, "sampled", note(said))
    pit = subject.worst if subject.worst and peak == center else lowest_pit(problem, peak)
    columns = {"naive peak": _column(subject, peak, pit, _ceiling(subject, pit), _breach(breach(problem, peak)))}
    if center and subject.worst:
        own = _column(subject, center, subject.worst, _floor(subject), proved("hold"))
        columns = {subject.center_name: own} | columns
    labels = ["with no drift", "worst case found", "true worst case"]
    labels += [f"worst {name} found" for name in problem.objectives] + ["requirements"] * bool(problem.require)
    labels += [v.name for v in problem.variables if not v.environment]
    return card(
        "peak",
        title,
        None,
        table([subject.quantity, *columns], zip(labels, *columns.values(), strict=True)),
        note(_METHOD, _ENVIRONMENT if subject.has_environment else None),
    )


def _column(subject: Subject, center: Point, pit: Pit, bound: str, requirements: Html) -> list[str]:
    problem, epsilon = subject.problem, subject.result.epsilon
    nominal = lowest_pit(without_drift(problem), center)
    cells = [about(problem.sign * nominal.value, epsilon), about(problem.sign * pit.value, epsilon), bound]
    cells += [_worst_of(problem, name, center) for name in problem.objectives] + [requirements] * bool(problem.require)
    return cells + [v.shown(c) for v, c in zip(problem.variables, center, strict=True) if not v.environment]


def _worst_of(problem: Problem, name: str, center: Point) -> Html:
    value = lowest_pit(problem.aimed_at(name), center).value
    return about(-value if problem.spec.objectives[name].minimize else value)


def _floor(subject: Subject) -> str:
    result = subject.result
    return "unknown" if result.guarantee is None else proved(guaranteed(result.sense, result.guarantee, result.epsilon))


def _ceiling(subject: Subject, pit: Pit) -> str:
    sign = subject.problem.sign
    if pit.ceiling is None:
        return "unknown"
    return proved(f"at {'most' if sign > 0 else 'least'} {outer_bound(pit.ceiling, sign, subject.result.epsilon)}")


def _breach(broken: list[str] | None) -> Html:
    if broken is None:
        return sampled("no failure found")
    if not broken:
        return sampled("seem to fail")
    return join(proved("can fail", failure=True), *(tag("code", text) for text in broken))
