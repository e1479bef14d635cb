"""An expression as typed, turned into Python's syntax tree. Nothing is ever evaluated as code."""

import ast
import keyword
import re
import unicodedata
import warnings
from collections.abc import Collection, Mapping

from gearopt.errors import InputError
from gearopt.text import LOOKALIKES, shortened

MAX_LENGTH = 100_000
KEYWORDS = frozenset({"and", "or", "not", "if", "else", "True", "False"})
_WORDS = {word.lower(): word for word in KEYWORDS}
_QUOTED = r"""`[^`]*`|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
_TOKEN = re.compile(rf"{_QUOTED}|(?<![\w.])[^\W\d]\w*+(?!\s*\()")  # a name or a label, but no function
_HABITS = {
    r"&|\||!(?!=)": "Write and, or, not",
    r"(?<![<>=!])=(?!=)|<>": "The comparisons are < <= > >= == !=",
    r"\?": "A choice is written `a if condition else b`",
    r"(?<![\w.])[\d.]+ ?(?![eE][-+]?\d|(and|or|if|else)\b)[^\W\d]": "A product needs its *, and a number has no unit",
}


def canonical(name: str) -> str:
    """Python's parser folds identifiers to this form, so names are matched in it."""
    return unicodedata.normalize("NFKC", name)


def label_key(label: str) -> str:
    """Labels that differ only in letter case or blanks are one label."""
    return "".join(canonical(label).casefold().split())


def quoted(label: str) -> str:
    """A label as an expression writes it."""
    return '"' + re.sub(r'["\\]', r"\\\g<0>", label) + '"'


def in_expression(name: str) -> str:
    """A name as an expression writes it."""
    return name if name.isascii() and name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def names_in(text: str) -> list[str]:
    """The canonical names that an expression may read."""
    return [canonical(token.strip("`")) for token in _TOKEN.findall(text) if token[0] not in "\"'"]


def substituted(text: str, replacements: Mapping[str, str]) -> str:
    """The expression with other expressions in place of some names."""
    known = {canonical(name): new for name, new in replacements.items()}

    def swap(match: re.Match[str]) -> str:
        new = None if match[0][0] in "\"'" else known.get(canonical(match[0].strip("`")))
        bare = re.search(r"(^|[<>=])\s*$", text[: match.start()]) and re.match(r"\s*($|[<>=!])", text[match.end() :])
        return match[0] if new is None else new if bare else f"({new})"

    return _TOKEN.sub(swap, text)


class Source:
    """A name in backticks, or a label in quotes, is parsed as a stand-in identifier.

    `names` are the canonical names in scope.
    """

    def __init__(self, text: str, names: Collection[str], place: str) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"{place}: the expression is longer than the limit of {MAX_LENGTH} characters")
        taken = set(re.findall(r"_q(\d+)_", canonical(text.translate(LOOKALIKES))))
        self._prefix = next(f"_q{k}_" for k in range(len(taken) + 1) if str(k) not in taken)
        self._quoted: dict[str, str] = {}
        line = " ".join(re.sub(_QUOTED, self._stand_in, text).translate(LOOKALIKES).split())
        # A keyword may have any letter case, but a variable that is called IF stays a variable.
        line = re.sub(r"\w+", lambda word: word[0] if word[0] in names else _WORDS.get(word[0].lower(), word[0]), line)
        if not line:
            raise InputError(f"{place}: the expression is empty")
        self._bytes = line.encode(errors="replace")  # the tree counts its positions in bytes
        try:
            if "#" in line:
                raise SyntaxError("'#' is not allowed")
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self.tree = ast.parse(self._bytes, mode="eval").body
        except (SyntaxError, ValueError) as error:
            cause = str(getattr(error, "msg", error)).split(";")[0].rstrip(".")
            raise InputError(f"{place}: cannot read {shortened(text)!r}: {cause}. {_mend(line, names)}") from None
        except (RecursionError, MemoryError):
            raise InputError(f"{place}: the expression is nested too deeply; group a long sum in brackets") from None

    def name(self, node: ast.Name) -> str:
        return canonical(self._quoted[node.id][1:-1] if node.id in self._quoted else node.id)

    def label(self, node: ast.expr) -> str | None:
        written = self._quoted.get(node.id, "`") if isinstance(node, ast.Name) else "`"
        return None if written[0] == "`" else re.sub(r"""\\(["'\\])""", r"\1", written[1:-1])

    def text(self, node: ast.expr) -> str:
        text = self._bytes[node.col_offset : node.end_col_offset].decode()
        return re.sub(rf"{self._prefix}\d+_", lambda match: self._quoted[match[0]], text)

    def _stand_in(self, match: re.Match[str]) -> str:
        key = f"{self._prefix}{len(self._quoted)}_"
        self._quoted[key] = match[0]
        return f" {key} "


def _mend(line: str, names: Collection[str]) -> str:
    for name in sorted(names, key=len, reverse=True):
        plain = name.isidentifier() and not keyword.iskeyword(name)
        if not plain and name in line and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", line):
            return f"Put the name in backticks: `{name}`"
    mends = (mend for habit, mend in _HABITS.items() if re.search(habit, line))
    return next(mends, "Use Python's syntax, with backticks around a name that is no identifier")
