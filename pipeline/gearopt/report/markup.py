"""Builds HTML in which every plain string is escaped, and the few parts that all sections share."""

import html
import math
import re
from collections.abc import Iterable, Sequence
from typing import Literal

Kind = Literal["proved", "sampled", "estimated", "measured"]


class Html(str):
    """Text that is markup already. Joining or formatting it gives a plain string again, which is escaped."""


def _escape(text: str) -> str:
    """Backticks only quote a name for the parser."""
    return html.escape(re.sub("`([^`]*)`", r"\1", text))


def join(*children: str | None) -> Html:
    return Html("".join(c if isinstance(c, Html) else _escape(c) for c in children if c))


def tag(name: str, *children: str | None, css: str = "", **attributes: str) -> Html:
    pairs = {"class": css, **attributes}.items()
    written = "".join(f' {key.replace("_", "-")}="{_escape(value)}"' for key, value in pairs if value)
    return Html(f"<{name}{written}>{join(*children)}</{name}>")


def badge(kind: Kind) -> Html:
    return tag("span", kind, css=f"badge {kind}")


def proved(text: str, failure: bool = False) -> Html:
    return tag("span", text, css="value proved" + " failure" * failure, title="proved")


def sampled(text: str) -> Html:
    return tag("span", text, css="value sampled", title="sampled, not proved")


def about(value: float, resolution: float = math.inf) -> Html:
    """A sampled number, with four digits or as many as it takes to show `resolution`."""
    if not math.isfinite(value):
        return sampled("undefined")
    needed = math.ceil(math.log10(max(abs(value) / resolution, 1.0)))
    return sampled(f"≈\N{NO-BREAK SPACE}{float(f'{value:.{min(max(needed + 1, 4), 15)}g}') + 0.0:.15g}")


def note(*children: str | None) -> Html:
    return tag("p", *children, css="note")


def card(name: str, title: str, kind: Kind | None, *children: str | None, wide: bool = False) -> Html:
    heading = tag("h2", title, kind and badge(kind))
    return tag("section", heading, *children, id=name, css=f"card {kind or ''} {'wide' * wide}".strip())


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    """The first cell of a row is its heading."""
    top = tag("thead", tag("tr", *(tag("th", cell, scope="col") for cell in head))) if head else None
    body = (tag("tr", tag("th", first, scope="row"), *(tag("td", cell) for cell in rest)) for first, *rest in rows)
    return tag("div", tag("table", top, tag("tbody", *body)), css="scroll")


def bar(start: float, end: float, dot: float | None = None) -> Html:
    """A stretch of a track, and a dot on it, in shares of its length."""
    stretch = tag("i", style=f"left:{start:.2%};width:{end - start:.2%}")
    return tag("span", stretch, None if dot is None else tag("b", style=f"left:{dot:.2%}"), css="bar")


def legend(entries: dict[str, str]) -> Html:
    """From a swatch's class in the style sheet to its meaning."""
    return tag("ul", *(tag("li", tag("i", css=f"key-{key}"), text) for key, text in entries.items()), css="legend")


def figure(picture: Html, across: str, up: str = "") -> Html:
    """Axis titles are HTML, so that a user's name wraps and shows in any script."""
    return tag("figure", up and tag("div", up, css="up"), picture, tag("figcaption", across))


def numbered(labels: Sequence[str]) -> str:
    """Labels are the user's text, so a picture has their numbers and its caption explains those."""
    return ", ".join(f"{k} = {label}" for k, label in enumerate(labels))
