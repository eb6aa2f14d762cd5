"""A case file's statements: assignments, `if` and `for`. Anything else is refused with its line."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np

from voltswarm.grid.errors import InputError
from voltswarm.readers.grids.matlab import values
from voltswarm.readers.grids.matlab.expressions import (
    Expression,
    Literal,
    Workspace,
    everything,
    parse_arguments,
    parse_expression,
)
from voltswarm.readers.grids.matlab.scanner import END_OF_FILE, NotUnderstoodError, Scanner

Statement: TypeAlias = Callable[[Workspace], None]
IndexFunctions: TypeAlias = Mapping[str, Mapping[str, int]]  # such as idx_bus -> its outputs, in order

_SEPARATORS = (";", ",", "\n")
_BLOCK_ENDS = ("end", "endif", "endfor", "endfunction", "else", "elseif", "function", END_OF_FILE)
_UNNEEDED_FIELDS = ("gencost", "dclinecost", "areas", "bus_name", "gentype", "genfuel")  # by a power flow
_PRINTING = ("disp", "fprintf", "warning", "clc", "close", "format")


class _ReturnSignal(Exception):
    """The file's `return` statement."""


def evaluate(text: str, source: str, index_functions: IndexFunctions) -> tuple[Workspace, list[str]]:
    """The variables at the end of the file, and the names that its function returns."""
    workspace, outputs = Workspace(), []
    try:
        parser = _Parser(Scanner(text), index_functions)
        outputs = parser.header()
        program = parser.program()
        with np.errstate(all="ignore"):  # MATLAB gives Inf and NaN too; the grid's checks name them
            program(workspace)
    except _ReturnSignal:
        pass
    except RecursionError:
        raise InputError(f"{source}: an expression is too long or too deeply nested") from None
    except NotUnderstoodError as error:
        statement = " ".join(text.split("\n")[(error.line or 1) - 1].split())[:100]
        raise InputError(f"{source}, line {error.line}: cannot read `{statement}`: {error}") from None
    return workspace, outputs


class _Parser:
    def __init__(self, scanner: Scanner, index_functions: IndexFunctions) -> None:
        self.scanner = scanner
        self.index_functions = index_functions

    def header(self) -> list[str]:
        self._skip_separators()
        if not self.scanner.accept("function"):
            return []
        words = []
        while self.scanner.token.text not in ("\n", ";", END_OF_FILE):
            words.append(self.scanner.advance().text)
        return [word for word in words[: words.index("=")] if word.isidentifier()] if "=" in words else []

    def program(self) -> Statement:
        body = self._block()
        self.scanner.accept("end", "endfunction")
        self._skip_separators()
        # A local function changes nothing unless it is called, and calls are refused.
        if self.scanner.token.text not in ("function", END_OF_FILE):
            raise self.scanner.unexpected()
        return body

    def _skip_separators(self) -> None:
        while self.scanner.accept(*_SEPARATORS):
            pass

    def _block(self) -> Statement:
        statements = []
        self._skip_separators()
        while self.scanner.token.text not in _BLOCK_ENDS:
            statements.append((self.scanner.token.line, self._statement()))
            if self.scanner.token.text not in (*_SEPARATORS, *_BLOCK_ENDS):
                raise self.scanner.unexpected()
            self._skip_separators()

        def run(workspace: Workspace) -> None:
            for line, statement in statements:
                try:
                    statement(workspace)
                except NotUnderstoodError as error:
                    raise NotUnderstoodError(str(error), error.line or line) from None
                except (ValueError, OverflowError):
                    raise NotUnderstoodError("the sizes of its matrices do not agree", line) from None

        return run

    def _statement(self) -> Statement:
        scanner = self.scanner
        if scanner.accept("["):
            return self._index_names()
        if scanner.accept("if"):
            return self._conditional()
        if scanner.accept("for"):
            return self._loop()
        if scanner.accept("return"):
            return _return
        if scanner.accept("define_constants"):
            return _define({name: n for names in self.index_functions.values() for name, n in names.items()})
        line, name = scanner.token.line, self._name()
        arguments = parse_arguments(scanner) if scanner.token.text == "(" else None
        if scanner.accept("="):
            value = parse_expression(scanner)
            statement = _assignment(name, value) if arguments is None else _update(name, arguments, value)
            if name.partition(".")[2] in _UNNEEDED_FIELDS:
                return _passed_over_on_failure(name, statement)
            return statement
        if name in _PRINTING or (name == "clear" and arguments is None):
            words = []
            while scanner.token.kind == "name" and scanner.token.text not in _BLOCK_ENDS:
                words.append(scanner.advance().text)
            return _clear(words) if name == "clear" else _define({})
        raise NotUnderstoodError("only assignments, 'if' and 'for' are evaluated, and no code is run", line)

    def _name(self) -> str:
        if self.scanner.token.kind != "name":
            raise self.scanner.unexpected()
        return self.scanner.advance().text

    def _index_names(self) -> Statement:
        """[PQ, PV, …] = idx_bus, which binds by position."""
        line, names = self.scanner.token.line, []
        while not self.scanner.accept("]"):
            names.append("~" if self.scanner.accept("~") else self._name())
            self.scanner.accept(",")
        self.scanner.expect("=")
        outputs = self.index_functions.get(self._name(), {})
        if len(names) > len(outputs):
            raise NotUnderstoodError(f"only {', '.join(self.index_functions)} may give several results", line)
        if self.scanner.accept("("):
            self.scanner.expect(")")
        return _define(dict(zip(names, outputs.values(), strict=False)))

    def _conditional(self) -> Statement:
        condition, body = parse_expression(self.scanner), self._block()
        if self.scanner.accept("elseif"):
            otherwise = self._conditional()
        else:
            otherwise = self._block() if self.scanner.accept("else") else _define({})
            self._close_block()

        def run(workspace: Workspace) -> None:
            truth = values.numeric(condition(workspace))
            (body if truth.size and truth.all() else otherwise)(workspace)

        return run

    def _loop(self) -> Statement:
        name = self._name()
        self.scanner.expect("=")
        columns, body = parse_expression(self.scanner), self._block()
        self._close_block()

        def run(workspace: Workspace) -> None:
            for column in columns(workspace).T:
                workspace.variables[name] = workspace.spend(column[:, np.newaxis])
                body(workspace)

        return run

    def _close_block(self) -> None:
        if not self.scanner.accept("end", "endif", "endfor"):
            raise self.scanner.unexpected()


def _return(_: Workspace) -> None:
    raise _ReturnSignal


def _clear(names: list[str]) -> Statement:
    def run(workspace: Workspace) -> None:
        for known in list(workspace.variables):
            if names in ([], ["all"]) or known.partition(".")[0] in names:
                del workspace.variables[known]

    return run


def _define(constants: Mapping[str, int]) -> Statement:
    defined = {name: values.scalar(float(number)) for name, number in constants.items()}
    return lambda workspace: workspace.variables.update(defined)


def _assignment(name: str, value: Expression) -> Statement:
    def run(workspace: Workspace) -> None:
        result = workspace.spend(value(workspace))
        for field in [known for known in workspace.variables if known.startswith(f"{name}.")]:
            del workspace.variables[field]
        workspace.variables[name] = result
        workspace.row_lines[name] = value.lines if isinstance(value, Literal) else []

    return run


def _passed_over_on_failure(name: str, statement: Statement) -> Statement:
    def run(workspace: Workspace) -> None:
        try:
            statement(workspace)
        except (NotUnderstoodError, ValueError, OverflowError):
            workspace.ends.clear()
            workspace.variables[name] = workspace.spend(values.opaque())

    return run


def _update(name: str, arguments: list[Expression], value: Expression) -> Statement:
    deletes = isinstance(value, Literal) and not value.lines

    def run(workspace: Workspace) -> None:
        matrix = workspace.variables.get(name, np.zeros((0, 0)))
        subscripts = workspace.subscripts(matrix, arguments)
        if not deletes:
            changed = values.assign(matrix, subscripts, value(workspace))
        elif len(arguments) == 2 and everything in arguments:
            changed = values.delete(matrix, subscripts, axis=int(arguments[1] is not everything))
            workspace.row_lines.pop(name, None)
        else:
            raise NotUnderstoodError("only whole rows or columns can be deleted")
        workspace.variables[name] = workspace.spend(changed)

    return run
