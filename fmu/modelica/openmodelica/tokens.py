"""Splits flat Modelica into tokens."""

import codecs
import re

from ocp.errors import ModelError

IDENTIFIER = r"(?:[A-Za-z_$][\w$]*|'(?:\\.|[^'\\])*')"
# Most of the text is long names. Taking each as one token makes reading it several times faster.
STEP = rf"{IDENTIFIER}(?:\[\d+(?:, ?\d+)*\])?"
STRING = r'"(?:[^"\\]+|\\.)*+"'
TOKEN = re.compile(
    rf"(?:\s+|/\*.*?\*/|//[^\n]*)*+"
    rf"({STEP}(?:\.{STEP})*|{STRING}|\d+(?:\.\d*)?(?:[eE][-+]?\d+)?|:=|[<>=]=|<>|\.[-+*/^]|.)",
    re.DOTALL,
)
ESCAPE = re.compile(r"\\[abfnrtv\\'\"]")


class Tokens:
    """A cursor on the tokens; `next` is the one to come, and empty at the end."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._found = list(TOKEN.finditer(text.rstrip()))
        self._tokens = [match[1] for match in self._found] + ["", ""]
        self.position = 0
        self.next = self._tokens[0]

    @property
    def after_next(self) -> str:
        return self._tokens[self.position + 1]

    def take(self) -> str:
        token = self.next
        if not token:
            raise self.unexpected()
        self.position += 1
        self.next = self._tokens[self.position]
        return token

    def accept(self, token: str) -> bool:
        """Take this token if it is the next."""
        return self.next == token and bool(self.take())

    def expect(self, *tokens: str) -> None:
        for token in tokens:
            if not self.accept(token):
                raise self.unexpected()

    def since(self, position: int) -> str:
        """The text of the tokens taken from a position on."""
        return self._text[self._found[position].start(1) : self._found[self.position - 1].end(1)]

    def unexpected(self) -> ModelError:
        at = self._found[self.position].start(1) if self.next else len(self._text)
        near = " ".join(self._text[max(0, at - 60) : at + 40].split())
        return ModelError(f"OpenModelica's flat text is not understood at {self.next!r}, in `{near}`.")


def is_name(token: str) -> bool:
    return token[:1].isalpha() or token[:1] in ("_", "$", "'")


def unquoted(token: str) -> str:
    """The value of a string literal."""
    return ESCAPE.sub(lambda escape: codecs.decode(escape[0], "unicode_escape"), token[1:-1])
