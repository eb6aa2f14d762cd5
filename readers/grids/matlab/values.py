"""MATLAB's matrices: operators, pure functions and indexing."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from voltswarm.readers.grids.matlab.scanner import NotUnderstoodError

Matrix: TypeAlias = NDArray[Any]  # always two-dimensional; float, bool or, for text, object

MAX_CELLS = 20_000_000
_MOST_PRODUCTS = 500  # for each cell of a result, since work is counted in cells
_HIGHEST_POWER = 16

CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
CONSTANTS |= {"eps": math.ulp(1), "true": True, "false": False}

_OPERATORS: dict[str, Callable[..., Matrix]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
    "==": np.equal, "~=": np.not_equal, "!=": np.not_equal,
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
    "&": np.logical_and, "&&": np.logical_and, "|": np.logical_or, "||": np.logical_or,
    "min": np.fmin, "max": np.fmax,
}  # fmt: skip
_ELEMENTWISE: dict[str, Callable[..., Matrix]] = {
    "sqrt": np.sqrt, "abs": np.abs, "exp": np.exp, "log": np.log, "log10": np.log10, "sign": np.sign,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "floor": np.floor, "ceil": np.ceil, "isinf": np.isinf, "isnan": np.isnan,
    "deg2rad": np.deg2rad, "rad2deg": np.rad2deg,
}  # fmt: skip
_OTHER_FUNCTIONS = (
    "size", "length", "numel", "isempty", "sum", "min", "max", "find", "zeros", "ones", "repmat", "struct",
    "eye", "diag", "kron", "inv", "reshape",
)  # fmt: skip


def scalar(value: float) -> Matrix:
    return np.array([[value]])


def opaque() -> Matrix:
    """Text or a cell array: it can be stored, but no number can come of it."""
    return np.array([[None]])


def numeric(value: Matrix) -> Matrix:
    if value.dtype == object:
        raise NotUnderstoodError("text, or a table that was passed over, stands where a number is needed")
    return value.astype(float, copy=False)


def check_cells(*extents: float) -> None:
    if not max(math.prod(extents), *extents) <= MAX_CELLS:
        raise NotUnderstoodError(f"it makes a matrix beyond the limit of {MAX_CELLS:,} cells")


def operate(operator: str, left: Matrix, right: Matrix) -> Matrix:
    left, right = numeric(left), numeric(right)
    if operator in ("\\", ".\\"):
        return operate(operator.replace("\\", "/"), right.T, left.T).T
    if operator == "*" and left.size != 1 and right.size != 1:
        _check_product(left, right)
        return left @ right
    if operator == "/" and right.size != 1:
        return operate("*", left, _inverse(right))
    if operator == "^" and (left.size != 1 or right.size != 1):
        if right.size != 1 or not right.item().is_integer() or abs(right.item()) > _HIGHEST_POWER:
            raise NotUnderstoodError(f"a matrix's power must be a whole number up to {_HIGHEST_POWER}")
        _check_product(left, left.T)
        return np.linalg.matrix_power(_inverse(left) if right.item() < 0 else left, abs(int(right.item())))
    check_cells(*np.broadcast_shapes(left.shape, right.shape))
    return _OPERATORS[operator.lstrip(".")](left, right)


def _check_product(left: Matrix, right: Matrix) -> None:
    rows, inner = left.shape
    columns = right.shape[1]
    check_cells(rows, columns)
    if rows * inner * columns > _MOST_PRODUCTS * max(rows * columns, 1000):
        raise NotUnderstoodError("it multiplies larger matrices than a case file should")


def _inverse(matrix: Matrix) -> Matrix:
    _check_product(matrix, matrix.T)
    try:
        return np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        raise NotUnderstoodError("it divides by a matrix that is singular or not square") from None


def span(first: Matrix, step: Matrix, last: Matrix) -> Matrix:
    start, stride, stop = (numeric(bound).item() for bound in (first, step, last))
    count = max((stop - start) / stride + 1 + 1e-10, 0) if stride else 0
    check_cells(count)
    return start + stride * np.arange(int(count))[np.newaxis]


def join(parts: Sequence[Matrix], axis: int) -> Matrix:
    filled = [part for part in parts if part.size]
    check_cells(sum(part.size for part in filled), 1)
    return np.concatenate(filled, axis) if filled else np.zeros((0, 0))


def check_function(name: str) -> None:
    if name not in _ELEMENTWISE and name not in _OTHER_FUNCTIONS:
        raise NotUnderstoodError(f"'{name}' is neither a variable nor a supported function")


def call(name: str, arguments: Sequence[Matrix]) -> Matrix:
    match name, [numeric(argument) for argument in arguments]:
        case _, [value] if name in _ELEMENTWISE:
            return _ELEMENTWISE[name](value)
        case "size", [value]:
            return np.array([value.shape], float)
        case "size", [value, axis] if axis.item() in (1, 2):
            return scalar(float(value.shape[int(axis.item()) - 1]))
        case "length", [value]:
            return scalar(float(max(value.shape) if value.size else 0))
        case "numel", [value]:
            return scalar(float(value.size))
        case "sum", [value]:
            return value.sum(axis=int(value.shape[0] == 1), keepdims=True)
        case (("min" | "max"), [value]):
            return (np.fmin if name == "min" else np.fmax).reduce(
                value, int(value.shape[0] == 1), keepdims=True
            )
        case (("min" | "max"), [left, right]):
            return operate(name, left, right)
        case "isempty", [value]:
            return scalar(not value.size)
        case "find", [value]:
            found = np.flatnonzero(value.ravel("F")) + 1.0
            return found[np.newaxis] if value.shape[0] == 1 else found[:, np.newaxis]
        case (("zeros" | "ones"), [rows, columns]):
            check_cells(rows.item(), columns.item())
            return np.full((int(rows.item()), int(columns.item())), float(name == "ones"))
        case "eye", [rows, columns]:
            check_cells(rows.item(), columns.item())
            return np.eye(int(rows.item()), int(columns.item()))
        case (("zeros" | "ones" | "eye"), [shape]):
            return call(name, [scalar(extent) for extent in np.broadcast_to(shape, (1, 2))[0]])
        case "repmat", [value, rows, columns]:
            check_cells(rows.item() * value.shape[0], columns.item() * value.shape[1])
            return np.tile(value, (int(rows.item()), int(columns.item())))
        case "diag", [value] if 1 in value.shape:
            check_cells(value.size, value.size)
            return np.diagflat(value)
        case "diag", [value]:
            return value.diagonal()[:, np.newaxis]
        case "kron", [left, right]:
            check_cells(left.size, right.size)
            return np.kron(left, right)
        case "inv", [value]:
            return _inverse(value)
        case "reshape", [value, rows, columns]:
            sizes = [int(extent.item()) if extent.size else -1 for extent in (rows, columns)]
            return value.reshape(sizes, order="F")
        case "struct", []:
            return opaque()
    raise NotUnderstoodError(f"'{name}' is not supported with these arguments")


def select(matrix: Matrix, subscripts: Sequence[Matrix]) -> Matrix:
    positions = _positions(matrix, subscripts, growing=False)
    if len(positions) == 2:
        check_cells(*map(len, positions))
        return matrix[np.ix_(*positions)]
    picked = matrix.ravel("F")[positions[0]]
    shaped_by = matrix if 1 in matrix.shape and matrix.size > 1 else subscripts[0]
    if 1 not in subscripts[0].shape and subscripts[0].dtype != bool:
        return picked.reshape(subscripts[0].shape, order="F")
    return picked[np.newaxis] if shaped_by.shape[0] == 1 else picked[:, np.newaxis]


def assign(matrix: Matrix, subscripts: Sequence[Matrix], value: Matrix) -> Matrix:
    """A copy of the matrix with some cells set; as in MATLAB, it grows with zeros where needed."""
    matrix, value = numeric(matrix), numeric(value)
    positions = _positions(matrix, subscripts, growing=len(subscripts) == 2)
    if len(positions) == 1:
        cells = matrix.flatten("F")
        cells[positions[0]] = value.ravel("F")
        return cells.reshape(matrix.shape, order="F")
    target = tuple(map(len, positions))
    if value.size != 1 and [n for n in value.shape if n != 1] != [n for n in target if n != 1]:
        raise NotUnderstoodError(
            f"{value.shape[0]}×{value.shape[1]} values do not fit {target[0]}×{target[1]} cells"
        )
    shape = [max(size, int(at.max(initial=-1)) + 1) for size, at in zip(matrix.shape, positions, strict=True)]
    check_cells(*shape)
    check_cells(*target)
    grown = np.zeros(shape)
    grown[: matrix.shape[0], : matrix.shape[1]] = matrix
    grown[np.ix_(*positions)] = value if value.size == 1 else value.reshape(target)
    return grown


def delete(matrix: Matrix, subscripts: Sequence[Matrix], axis: int) -> Matrix:
    return np.delete(matrix, _positions(matrix, subscripts, growing=False)[axis], axis)


def _positions(matrix: Matrix, subscripts: Sequence[Matrix], growing: bool) -> list[NDArray[np.intp]]:
    if len(subscripts) not in (1, 2):
        raise NotUnderstoodError("a matrix takes one or two subscripts")
    positions = []
    for subscript, extent in zip(subscripts, extents(matrix, len(subscripts)), strict=True):
        flat = subscript.ravel("F")
        counted = np.flatnonzero(flat) + 1 if flat.dtype == bool else numeric(flat)
        wrong = (
            (counted < 1) | (counted != np.floor(counted)) | (counted > (MAX_CELLS if growing else extent))
        )
        if wrong.any():
            raise NotUnderstoodError(f"the subscript {counted[wrong][0]:g} is not one of 1 to {extent}")
        positions.append(counted.astype(np.intp) - 1)
    return positions


def extents(matrix: Matrix, subscripts: int) -> tuple[int, ...]:
    """What `end` means in each of so many subscripts."""
    return (matrix.size,) if subscripts == 1 else matrix.shape + (1,) * (subscripts - 2)
