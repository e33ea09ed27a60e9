"""Parses the flat text that OpenModelica's `instantiateModel` prints."""

from collections.abc import Callable
from typing import TypeVar

from ocp.fmu.modelica.openmodelica import syntax as s
from ocp.fmu.modelica.openmodelica.tokens import Tokens, is_name, unquoted

Item = TypeVar("Item")
PREFIXES = {"protected", "public", "final", "parameter", "constant", "discrete", "input", "output"}
PREFIXES |= {"flow", "stream", "inner", "outer"}
SECTION_ENDS = {"initial", "equation", "algorithm", "external", "end"}
BODY_ENDS = {"else", "elseif", "elsewhen", "end", "equation", "algorithm"}
NOT, SUM = 3, 5
PRECEDENCE = {
    "or": 1,
    "and": 2,
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "<>"), 4),
    **dict.fromkeys(("+", "-", ".+", ".-"), SUM),
    **dict.fromkeys(("*", "/", ".*", "./"), 6),
    **dict.fromkeys(("^", ".^"), 7),
}


def parse(text: str) -> s.FlatModel:
    """The model, which comes last, and its functions."""
    parser = _Parser(text)
    classes = [parser.whole_class()]
    while parser.next:
        classes.append(parser.whole_class())
    return s.FlatModel(classes[-1], {function.name: function for function in classes[:-1]}, text)


def parse_expression(text: str) -> s.Expression:
    parser = _Parser(text)
    expression = parser.expression()
    if parser.next:
        raise parser.unexpected()
    return expression


class _Parser(Tokens):
    def whole_class(self) -> s.Class:
        while self.take() not in ("function", "class"):
            pass
        parsed = s.Class(self.take())
        parsed.is_record = self.next.startswith('"Automatically generated record constructor')
        self._comment()
        while self.next not in SECTION_ENDS:
            parsed.declarations.append(self._declaration())
        while not self.accept("end"):
            if self.accept("external"):
                parsed.external = self._external(parsed.name)
            else:
                is_initial = self.accept("initial")
                parsed.sections.append(s.Section(is_initial, self.take() == "algorithm", self._body()))
        self.take()
        self.expect(";")
        return parsed

    def _declaration(self) -> s.Declaration:
        prefixes = set()
        while self.next in PREFIXES:
            prefixes.add(self.take())
        kind, _, size = self.take().partition("[")
        sizes: list[s.Expression | None] = [s.Number(int(n)) for n in size.rstrip("]").split(",") if n]
        literals: tuple[str, ...] = ()
        if kind == "enumeration" and self.accept("("):
            literals = tuple(self._listed(self.take, ")"))
        elif self.accept("<"):  # a function as an argument, with its signature
            kind = "function"
            while self.take() != "=":
                pass
            self.expect(">")
            self.accept("#")
            self.take()
        if self.accept("["):
            sizes = self._listed(self._subscript, "]")
        start = self.position
        self._postfix(s.Name(self.take()))
        name = self.since(start)
        attributes = dict(self._listed(self._attribute, ")")) if self.accept("(") else {}
        binding = self.expression() if self.accept("=") else None
        self._end()
        return s.Declaration(name, prefixes, kind, literals, sizes, attributes, binding)

    def _attribute(self) -> tuple[str, s.Expression]:
        name = self.take()
        self.expect("=")
        return name, self.expression()

    def _external(self, function: str) -> s.External:
        self._comment()  # the language
        external = s.External(function.rpartition(".")[2], None, None)
        if self.next != ";":
            result, call = None, self._primary()
            if self.accept("="):
                result, call = call, self._primary()
            if not isinstance(call, s.Call):
                raise self.unexpected()
            external = s.External(call.function, call.arguments, result)
        self._end()
        return external

    def _comment(self) -> None:
        if self.next.startswith('"'):
            self.take()

    def _end(self) -> None:
        self._comment()
        self.expect(";")

    def _body(self) -> list[s.Statement]:
        statements = []
        while not (self.next in BODY_ENDS or (self.next == "initial" and self.after_next != "(")):
            statements.append(self._statement())
            self._end()
        return statements

    def _statement(self) -> s.Statement:
        start = self.position
        if self.next in ("break", "return"):
            return s.Jump(self.take())
        if self.next == "if":
            return self._if()
        if self.next == "when":
            branches = []
            while self.take() != "end":
                condition = self.expression()
                self.expect("then")
                branches.append((condition, self._body()))
            self.expect("when")
            return s.When(branches, self.since(start))
        if self.accept("for"):
            index, over = self._iterator()
            return s.For(index, over, self._loop("for"), self.since(start))
        if self.accept("while"):
            return s.While(self.expression(), self._loop("while"), self.since(start))
        left = self.expression()
        if self.accept("=") or self.accept(":="):
            return s.Equality(left, self.expression(), self.since(start))
        # A call whose result is unused may have been evaluated already.
        return left if isinstance(left, s.Call) else s.If(s.Number(0), [], [], self.since(start))

    def _if(self) -> s.If:
        start = self.position
        self.take()
        condition = self.expression()
        self.expect("then")
        then = self._body()
        if self.next == "elseif":
            return s.If(condition, then, [self._if()], self.since(start))
        otherwise = self._body() if self.accept("else") else []
        self.expect("end", "if")
        return s.If(condition, then, otherwise, self.since(start))

    def _loop(self, kind: str) -> list[s.Statement]:
        self.expect("loop")
        body = self._body()
        self.expect("end", kind)
        return body

    def _iterator(self) -> tuple[str, s.Expression]:
        index = self.take()
        self.expect("in")
        return index, self.expression()

    def _listed(self, item: Callable[[], Item], closing: str) -> list[Item]:
        items = [] if self.next == closing else [item()]
        while self.accept(","):
            items.append(item())
        self.expect(closing)
        return items

    def expression(self) -> s.Expression:
        if self.next in ("if", "elseif"):
            self.take()
            condition = self.expression()
            self.expect("then")
            then = self.expression()
            if self.next != "elseif":
                self.expect("else")
            return s.Conditional(condition, then, self.expression())
        first = self._operation(0)
        if not self.accept(":"):
            return first
        second = self._operation(0)
        if self.accept(":"):
            return s.Range(first, second, self._operation(0))
        return s.Range(first, s.Number(1), second)

    def _operation(self, above: int) -> s.Expression:
        """Operations that bind more tightly than a precedence."""
        first: s.Expression
        if self.next in ("not", "-", "+"):
            operator = self.take()
            first = s.Unary(operator, self._operation(max(above, NOT if operator == "not" else SUM)))
        else:
            first = self._primary()
        rest = []
        while (precedence := PRECEDENCE.get(self.next, 0)) > above:
            rest.append((self.take(), self._operation(precedence)))
        return s.Chain(first, rest) if rest else first

    def _primary(self) -> s.Expression:
        if self.next == "if":
            return self.expression()
        start, token = self.position, self.take()
        if token[0].isdigit():
            return s.Number(float(token))
        if token[0] == '"':
            return s.Text(unquoted(token))
        if token in ("true", "false"):
            return s.Number(float(token == "true"))
        if token == "(":
            items = self._listed(self._result, ")")
            return self._postfix(items[0] if len(items) == 1 and items[0] else s.Results(items))
        if token == "{":
            return self._postfix(s.Braces(self._listed(self.expression, "}")))
        if token == "[":
            return self._postfix(self._brackets())
        if token == "#":  # marks a value that is passed to a function argument
            return self._primary()
        if token == "function":
            call = self._primary()
            return s.Call("function", [call], {}, self.since(start))
        if not is_name(token):
            raise self.unexpected()
        return self._postfix(self._call(token, start) if self.accept("(") else s.Name(token))

    def _result(self) -> s.Expression | None:
        return None if self.accept("_") or self.next in (",", ")") else self.expression()

    def _brackets(self) -> s.Brackets:
        rows = [[self.expression()]]
        while (separator := self.take()) != "]":
            if separator == ";":
                rows.append([])
            rows[-1].append(self.expression())
        return s.Brackets(rows)

    def _call(self, function: str, start: int) -> s.Expression:
        arguments, named = [], {}
        while not self.accept(")"):
            if self.after_next == "=":
                name, named[name] = self._attribute()
            else:
                arguments.append(self.expression())
            if self.accept("for"):
                body = arguments[0]
                for index, over in self._listed(self._iterator, ")"):
                    body = s.Comprehension(body, index, over)
                return body if function == "array" else s.Call(function, [body], {}, self.since(start))
            self.accept(",")
        return s.Call(function, arguments, named, self.since(start))

    def _subscript(self) -> s.Expression | None:
        return None if self.accept(":") else self.expression()

    def _postfix(self, base: s.Expression) -> s.Expression:
        while self.next in ("[", "."):
            if self.take() == ".":
                base = s.Member(base, self.take())
            else:
                base = s.Subscripted(base, self._listed(self._subscript, "]"))
        return base
