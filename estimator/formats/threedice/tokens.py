"""The words, numbers and marks of 3D-ICE's free-form files."""

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple, TypeVar

from estimator.chip.leakage import ZERO_CELSIUS
from estimator.chip.names import unknown
from estimator.errors import InputError
from estimator.formats.importing import check_length, check_positive, find_file
from estimator.formats.text import AnyPath, notify, read_text

T = TypeVar("T")

_TOKEN = re.compile(
    r"""(?P<blank> \s+ | //[^\n]* | /\*.*?\*/ )
      | (?P<word> non-uniform | [24]rm\b | [^\W\d]\w* )
      | (?P<number> [-+]? (?: [0-9]+ (?:\.[0-9]*)? | \.[0-9]+ ) (?: [eE][-+]?[0-9]+ )? )
      | (?P<path> "[^"\n]*" )
      | (?P<mark> /\* | . )""",
    re.VERBOSE | re.DOTALL,
)
_BARE_POINT = re.compile(r"^[-+]?\.|\.[eE]")  # 3D-ICE skips such a point


class Token(NamedTuple):
    kind: str
    text: str
    line: int


class Tokens:
    """A file, read one token at a time. Every method that takes a token checks it."""

    def __init__(self, path: AnyPath) -> None:
        self.path = path
        self._rest = _scan(read_text(path))
        self.next = next(self._rest)
        self.line = self.next.line  # of the token that was taken last

    def __bool__(self) -> bool:
        return self.next.kind != "end"

    def error(self, cause: str) -> InputError:
        return InputError(cause, self.path, self.line)

    def unexpected(self, wanted: str) -> InputError:
        got = repr(self.next.text[:40]) if self else "the end of the file"
        got = "a comment that never ends" if self.next.text == "/*" else got
        line = self.line if wanted == "`;`" else self.next.line
        return InputError(f"expected {wanted}, got {got}", self.path, line)

    def accept(self, phrase: str) -> bool:
        """Take a phrase, if its first word comes next."""
        if found := self.next.text == phrase.split()[0]:
            self.expect(phrase)
        return found

    def expect(self, phrase: str) -> None:
        words = phrase.split()
        for index, word in enumerate(words):
            if self.next.text != word:
                raise self.unexpected("`;`" if word == ";" else f"`{' '.join(words[index:])}`")
            self._take(self.next.kind, word)

    def name(self, what: str) -> str:
        return self._take("word", f"the name of {what}")

    def new_name(self, kind: str, known: Mapping[str, object]) -> str:
        if (name := self.name(f"the {kind}")) in known:
            raise self.error(f"{kind} {name!r} is declared twice")
        return name

    def look_up(self, kind: str, known: Mapping[str, T]) -> T:
        if (name := self.name(f"a {kind}")) not in known:
            raise self.error(unknown(kind, name, known))
        return known[name]

    def file(self, what: str) -> Path:
        return find_file(self._take("path", f"{what} in double quotes")[1:-1], self.path, self.line)

    def number(self, what: str, scale: float = 1.0) -> float:
        """A number times the scale of its unit, without the noise of that product."""
        text = self._take("number", f"a number for {what}")
        if not math.isfinite(value := float(f"{float(text) * scale:.15g}")):
            raise self.error(f"{what} is too large: {text[:40]}")
        if _BARE_POINT.search(text):
            message = "a number needs digits on both sides of its point, or 3D-ICE misreads it"
            notify(f"{message}; thermest reads it as written", self.path)
        return value

    def positive(self, what: str, scale: float = 1.0) -> float:
        text = self.next.text
        return check_positive(self.number(what, scale), text, what, self.path, self.line)

    def length(self, what: str, *, signed: bool = False) -> float:
        """Read a length in micrometres, and return metres."""
        metres = (self.number if signed else self.positive)(what, 1e-6)
        return check_length(metres, what, self.path, self.line)

    def temperature(self) -> float:
        """Read a temperature in kelvin, and return °C."""
        kelvin = self.positive("the temperature in kelvin")
        if kelvin < 150:
            notify(f"{kelvin:g} is taken as kelvin, as in 3D-ICE", self.path, self.line)
        return round(kelvin - ZERO_CELSIUS, 9)

    def _take(self, kind: str, wanted: str) -> str:
        if self.next.kind != kind:
            raise self.unexpected(wanted)
        taken, self.next = self.next, next(self._rest)
        self.line = taken.line
        return taken.text


def _scan(text: str) -> Iterator[Token]:
    line = last = 1
    for match in _TOKEN.finditer(text):
        if match.lastgroup == "blank":
            line += match[0].count("\n")
        else:
            yield Token(str(match.lastgroup), match[0], last := line)
    yield Token("end", "", last)
