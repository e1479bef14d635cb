"""The sections that state the answer: the guarantee, the settings and the worst point."""

from fractions import Fraction

from gearopt.numeric.evaluator import floats, node_values
from gearopt.problem.variable import Variable
from gearopt.report.markup import Html, about, badge, bar, card, join, note, proved, table, tag
from gearopt.report.subject import Subject
from gearopt.result import UNFINISHED
from gearopt.rounding import shown, up

_INFEASIBLE = "Every setting breaks a constraint, has an empty region, or breaks a requirement somewhere in its region."


def headline(subject: Subject) -> str:
    result = subject.result
    if result.status == "infeasible":
        return "No setting is admissible"
    if result.status == "stopped":
        cause = "it was killed" if result.reason == UNFINISHED else result.reason
        return "Still running" if subject.alive else f"Stopped early: {cause}"
    if result.objective is None:
        return "A safe setting"
    return f"The best {'balanced' if result.objectives else 'stable'} setting, to within {result.epsilon:g}"


def guarantee(subject: Subject) -> Html:
    result = subject.result
    first, *rest = [_INFEASIBLE] if result.status == "infeasible" else result.sentences()
    claims = result.status == "infeasible" or subject.center is not None or bool(rest)
    cuts = [*subject.problem.spec.assume, *subject.problem.spec.guard]
    resume = join("Go on with ", tag("code", "gearopt resume"), ".")
    later = "Write the report again to see newer ones." if subject.alive else resume
    return card(
        "guarantee",
        "The answer is no" if result.status == "infeasible" else "The guarantee",
        "proved" if claims else None,
        tag("p", first, css=f"lead {result.status}"),
        *(tag("p", sentence) for sentence in rest),
        note(f"Only points with {' and '.join(f'({c})' for c in cuts)} count.") if cuts and subject.center else None,
        *(note(text) for text in result.prospects()),
        note("The run is not finished, but its bounds hold. ", later) if result.status == "stopped" else None,
        *(tag("p", tag("strong", "Warning: "), text, css="warning") for text in result.warnings),
        wide=True,
    )


def settings(subject: Subject) -> Html | None:
    if subject.center is None:
        return None
    head, *design = subject.result.settings()
    written, rows = {name: cells for name, *cells in design}, []
    for v, c in zip(subject.problem.variables, subject.center, strict=True):
        value, drift = written.get(v.name, ["any", _span(v)])
        rows.append([v.name, value if v.environment else tag("strong", value), drift, _place(v, c, None)])
    anything = note("Nobody chooses a variable marked “any”: the guarantee covers all of its range.")
    return card(
        "settings",
        "Settings and their tolerances",
        "proved",
        table([*head, "in its range"], rows),
        anything if subject.has_environment else None,
    )


def worst_point(subject: Subject) -> Html | None:
    problem, result, pit, center = subject.problem, subject.result, subject.worst, subject.center
    if pit is None or center is None or result.guarantee is None:
        return None
    rows = [
        [v.name, v.shown(x) if v.choices else f"{v.number(x):.8g}", _side(v, c, x), _place(v, c, x)]
        for v, c, x in zip(problem.variables, center, pit.point, strict=True)
    ]
    said = join(f"Here {subject.quantity} is ", about(problem.sign * pit.value, result.epsilon), ".")
    if pit.ceiling is not None:
        floor = shown(result.guarantee, result.epsilon, problem.sign < 0)
        low, high = [floor, outer_bound(pit.ceiling, problem.sign, result.epsilon)][:: problem.sign]
        said = join(said, " The true worst case of the region lies ", proved(f"between {low} and {high}"), ".")
    values = node_values(problem, floats(pit.point)[None], list(problem.outputs.values()))[0].tolist()
    outputs = [[name, about(value)] for name, value in zip(problem.outputs, values, strict=True)]
    return card(
        "worst",
        "The worst point found in the region",
        None,
        tag("p", said),
        table(["variable", "value", "in its interval", ""], rows),
        table(["output", "at this point"], outputs) if outputs else None,
    )


def key(subject: Subject) -> Html:
    return tag(
        "p",
        tag("span", badge("proved"), " holds at every point"),
        tag("span", badge("sampled"), " seen at some points, and may miss a narrow dip"),
        tag("span", badge("estimated"), " of the device, by statistics") if subject.data else None,
        tag("span", badge("measured"), " as recorded") if subject.data else None,
        css="key",
    )


def outer_bound(ceiling: Fraction, sign: int, resolution: float) -> str:
    """A ceiling on the maximised objective in the user's terms, rounded so that it stays a bound."""
    return shown(sign * up(ceiling) + 0.0, resolution, sign > 0)


def _place(v: Variable, center: Fraction, point: Fraction | None) -> Html:
    """The region and its centre within the range, or a point within the region."""
    low, high = v.region(center)
    if point is not None:
        return bar(0.0, 1.0, float((point - low) / (high - low))) if low < high else Html()
    start, end = v.hull(v.low, v.high)
    first, last, dot = (float((x - start) / (end - start)) if start < end else 0.5 for x in (low, high, center))
    return tag("span", bar(first, last, None if v.environment else dot), title=_span(v))


def _span(v: Variable) -> str:
    if v.choices or v.levels:
        return ", ".join(v.shown(Fraction(k)) for k in range(int(v.low), int(v.high) + 1))
    return f"{float(v.low):.8g} to {float(v.high):.8g}"


def _side(v: Variable, center: Fraction, x: Fraction) -> str:
    low, high = v.region(center)
    if v.choices and low < high:
        return ""
    hair = (high - low) / 10**6  # the search stays this far inside a guard
    return "(fixed)" if low == high else "low end" if x <= low + hair else "high end" if x >= high - hair else "inside"
