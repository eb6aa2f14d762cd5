"""MATLAB expressions, parsed into functions of the variables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from voltswarm.readers.grids.matlab import values
from voltswarm.readers.grids.matlab.scanner import END_OF_FILE, NotUnderstoodError, Scanner, check_widths
from voltswarm.readers.grids.matlab.values import Matrix

_MOST_WORK = 2_000_000_000  # cells touched; a few seconds
_STEP_WORK = 2_000  # what any one step costs, in cells


@dataclass
class Workspace:
    """The variables. A struct's field goes by its dotted name, such as "mpc.bus"."""

    variables: dict[str, Matrix] = field(default_factory=dict)
    row_lines: dict[str, list[int]] = field(default_factory=dict)  # where a table's rows were written
    ends: list[int] = field(default_factory=list)  # what `end` means in the subscripts being evaluated
    work: int = 0

    def spend(self, result: Matrix) -> Matrix:
        self.work += _STEP_WORK + result.size
        if self.work > _MOST_WORK:
            raise NotUnderstoodError("the file computes more than a case file should")
        return result

    def subscripts(self, matrix: Matrix, arguments: Sequence["Expression"]) -> list[Matrix]:
        evaluated = []
        for argument, extent in zip(arguments, values.extents(matrix, len(arguments)), strict=False):
            self.ends.append(extent)
            evaluated.append(argument(self))
            self.ends.pop()
        return evaluated


Expression: TypeAlias = Callable[[Workspace], Matrix]

_LEVELS = (
    ("||",),
    ("&&",),
    ("|",),
    ("&",),
    ("==", "~=", "!=", "<", "<=", ">", ">="),
    (":",),
    ("+", "-"),
    ("*", "/", "\\", ".*", "./", ".\\"),
)
_SIGNS = ("-", "+", "~", "!")


@dataclass
class Literal:
    """A table in brackets, which remembers the line of each row."""

    evaluate: Expression
    lines: list[int]

    def __call__(self, workspace: Workspace) -> Matrix:
        return self.evaluate(workspace)


def everything(workspace: Workspace) -> Matrix:
    """A lone colon as a subscript."""
    return np.arange(1.0, _end(workspace).item() + 1)[:, np.newaxis]


def _end(workspace: Workspace) -> Matrix:
    if not workspace.ends:
        raise NotUnderstoodError("':' or 'end' stands outside the subscripts of a known variable")
    return values.scalar(float(workspace.ends[-1]))


def parse_expression(scanner: Scanner, in_table: bool = False, level: int = 0) -> Expression:
    if level == len(_LEVELS):
        return _signed(scanner, lambda: _power(scanner, in_table))
    operands, operators = [parse_expression(scanner, in_table, level + 1)], []
    while scanner.token.text in _LEVELS[level] and not (in_table and _starts_cell(scanner)):
        operators.append(scanner.advance().text)
        operands.append(parse_expression(scanner, in_table, level + 1))
    if ":" in operators:
        return _range(scanner, operands)
    result = operands[0]
    for operator, operand in zip(operators, operands[1:], strict=True):
        result = _binary(operator, result, operand)
    return result


def parse_arguments(scanner: Scanner) -> list[Expression]:
    scanner.expect("(")
    arguments: list[Expression] = []
    while not scanner.accept(")"):
        if arguments:
            scanner.expect(",")
        arguments.append(everything if scanner.accept(":") else parse_expression(scanner))
    return arguments


def _starts_cell(scanner: Scanner) -> bool:
    """[1 -2] has two cells, while [1 - 2] and [1-2] have one."""
    return scanner.token.text in ("+", "-") and scanner.token.spaced and not scanner.blank_follows()


def _binary(operator: str, left: Expression, right: Expression) -> Expression:
    return lambda workspace: workspace.spend(values.operate(operator, left(workspace), right(workspace)))


def _constant(value: Matrix) -> Expression:
    return lambda _: value


def _range(scanner: Scanner, bounds: list[Expression]) -> Expression:
    if len(bounds) == 2:
        bounds.insert(1, _constant(values.scalar(1.0)))
    if len(bounds) > 3:
        raise NotUnderstoodError("a range has too many colons", scanner.token.line)
    return lambda workspace: workspace.spend(values.span(*(bound(workspace) for bound in bounds)))


def _signed(scanner: Scanner, unsigned: Callable[[], Expression]) -> Expression:
    if scanner.token.text not in _SIGNS:
        return unsigned()
    sign = scanner.advance().text
    return _binary(sign if sign in "+-" else "==", _constant(values.scalar(0.0)), _signed(scanner, unsigned))


def _power(scanner: Scanner, in_table: bool) -> Expression:
    result = _primary(scanner, in_table)
    while scanner.token.text in ("^", ".^", "'", ".'"):
        operator = scanner.advance().text
        if "'" in operator:
            result = _transposed(result)
        else:
            result = _binary(operator, result, _signed(scanner, lambda: _primary(scanner, in_table)))
    return result


def _transposed(operand: Expression) -> Expression:
    return lambda workspace: operand(workspace).T


def _primary(scanner: Scanner, in_table: bool) -> Expression:
    token = scanner.token
    if token.text == "[":
        return _table(scanner)
    if token.text == "{":
        _skip_cell_array(scanner)
        return _constant(values.opaque())
    if scanner.accept("("):
        inner = parse_expression(scanner)
        scanner.expect(")")
        return inner
    if token.kind == "symbol":
        raise scanner.unexpected()
    scanner.advance()
    if token.kind == "number":
        return _constant(values.scalar(float(token.text.lower().replace("d", "e"))))
    if token.kind == "text":
        return _constant(values.opaque())
    called = scanner.token.text == "(" and not (in_table and scanner.token.spaced)
    return _end if token.text == "end" else _named(token.text, parse_arguments(scanner) if called else [])


def _named(name: str, arguments: list[Expression]) -> Expression:
    def evaluate(workspace: Workspace) -> Matrix:
        matrix = workspace.variables.get(name)
        if matrix is None and name in values.CONSTANTS and not arguments:
            return values.scalar(values.CONSTANTS[name])
        if matrix is None:
            values.check_function(name)
            return workspace.spend(values.call(name, [argument(workspace) for argument in arguments]))
        if not arguments:
            return matrix
        picked = workspace.spend(values.select(matrix, workspace.subscripts(matrix, arguments)))
        return picked.reshape(-1, 1) if arguments == [everything] else picked

    return evaluate


def _table(scanner: Scanner) -> Literal:
    if plain := scanner.plain_table():
        return Literal(_constant(plain[0]), plain[1])
    opening = scanner.advance()
    rows: list[list[Expression]] = []
    lines: list[int] = []
    while not scanner.accept("]"):
        if scanner.token.text in (END_OF_FILE, "="):
            raise NotUnderstoodError("the table that begins here is never closed by ']'", opening.line)
        if not scanner.accept(";", "\n"):
            lines.append(scanner.token.line)
            rows.append(_row(scanner))

    def evaluate(workspace: Workspace) -> Matrix:
        joined = []
        for row, line in zip(rows, lines, strict=True):
            try:
                joined.append(values.join([cell(workspace) for cell in row], axis=1))
            except NotUnderstoodError as error:
                raise NotUnderstoodError(str(error), error.line or line) from None
        filled = [index for index, row in enumerate(joined) if row.size]
        check_widths([joined[index].shape[1] for index in filled], [lines[index] for index in filled])
        return workspace.spend(values.join(joined, axis=0))

    return Literal(evaluate, lines)


def _row(scanner: Scanner) -> list[Expression]:
    cells = [parse_expression(scanner, in_table=True)]
    while True:
        separated = scanner.accept(",") or scanner.token.spaced
        if scanner.token.text in (";", "\n", "]", "=", END_OF_FILE):
            return cells
        if not separated:
            raise scanner.unexpected()
        cells.append(parse_expression(scanner, in_table=True))


def _skip_cell_array(scanner: Scanner) -> None:
    opening, depth = scanner.advance(), 1
    while depth:
        text = scanner.advance().text
        if text == END_OF_FILE:
            raise NotUnderstoodError("the list that begins here is never closed by '}'", opening.line)
        depth += (text == "{") - (text == "}")
