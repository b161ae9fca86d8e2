"""Formulas: Python's syntax, read as data and worked out on whole columns. Nothing in one runs as code.

1. Every number is a 64-bit float, so no power or shift can take longer than any other step.
2. NaN is "no value". A step that is not finite, or that needs a missing value, has none.
3. As in Python, `and`, `or` and `if` need only the part that decides them.
"""

import ast
import operator
import warnings
from collections.abc import Callable, Mapping
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from groundstation.common.arrays import Bools, Floats
from groundstation.common.names import what_was_meant
from groundstation.flight.functions import FUNCTIONS

MAX_FORMULA_CHARS = 2000
MAX_FORMULA_DEPTH = 150
_LARGEST_WHOLE = 2.0**63

Values = Mapping[str, Floats]
_Step = Callable[[Values], Any]


def finite(values: Floats) -> Floats:
    return np.where(np.isinf(values), np.nan, values)


def is_true(values: Floats) -> Bools:
    """No value is not true."""
    return np.abs(values) > 0


def add(a: Floats, b: Floats) -> Floats:
    """When terms cancel, as in 3 * 0.1 - 0.3, the digits beyond their fifteenth are only rounding."""
    total, larger = a + b, np.maximum(np.abs(a), np.abs(b))
    cancels = (np.abs(total) < larger / 2) & (larger < 1e14) & (larger > 1e-200)
    if not cancels.any():
        return total
    per_digit = 10.0 ** (14 - np.floor(np.log10(larger)))
    return np.where(cancels, np.rint(total * per_digit) / per_digit, total)


def _power(a: Floats, b: Floats) -> Floats:
    return np.where(np.isnan(a + b), np.nan, np.power(a, b))


def _is_whole(value: Floats) -> Bools:
    return np.asarray((np.floor(value) == value) & (np.abs(value) < _LARGEST_WHOLE))


def _bitwise(combine: Callable[[Any, Any], Any], a: Floats, b: Floats) -> Floats:
    return np.where(_is_whole(a) & _is_whole(b), combine(a.astype(np.int64), b.astype(np.int64)), np.nan)


def _shift(direction: int, a: Floats, b: Floats) -> Floats:
    allowed = _is_whole(a) & _is_whole(b) & (b >= 0)
    return np.where(allowed, np.floor(a * 2.0 ** (direction * np.minimum(b, 1024))), np.nan)


def _compare(test: Callable[[Any, Any], Any], a: Floats, b: Floats) -> Floats:
    return np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


def _choose(condition: Floats, if_true: Floats, if_false: Floats) -> Floats:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, if_true, if_false))


def _and(*values: Floats) -> Floats:
    return reduce(lambda a, b: _choose(a, b, a), values)


def _or(*values: Floats) -> Floats:
    return reduce(lambda a, b: _choose(a, a, b), values)


_OPERATORS: dict[type[ast.AST], Callable[..., Floats]] = {
    ast.Add: add,
    ast.Sub: lambda a, b: add(a, -b),
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: _power,
    ast.BitAnd: partial(_bitwise, operator.and_),
    ast.BitOr: partial(_bitwise, operator.or_),
    ast.BitXor: partial(_bitwise, operator.xor),
    ast.LShift: partial(_shift, 1),
    ast.RShift: partial(_shift, -1),
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Not: lambda a: _compare(operator.eq, a, np.zeros(())),
    ast.And: _and,
    ast.Or: _or,
}
_COMPARISONS: dict[type[ast.AST], Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


def _compare_in_turn(tests: list[Callable[[Any, Any], Any]], *values: Floats) -> Floats:
    return _and(*(_compare(test, a, b) for test, (a, b) in zip(tests, pairwise(values), strict=True)))


class Formula:
    """Raises ValueError, with the cure, for text that is not a formula."""

    def __init__(self, text: str) -> None:
        self.names: set[str] = set()
        """The names of the values that it needs."""
        self.terms = 0
        """How many numbers, names and operations it has."""
        self._run = self._step(_parse(text), depth=0)

    def __call__(self, values: Values, rows: int) -> Floats:
        with np.errstate(all="ignore"):
            result: Floats = self._run(values)
        return result if result.ndim else np.full(rows, result)

    def _step(self, node: ast.expr, depth: int) -> _Step:
        self.terms += 1
        if depth > MAX_FORMULA_DEPTH:
            raise ValueError(f"it is nested over {MAX_FORMULA_DEPTH} deep; split it into several fields")
        if isinstance(node, ast.Name):
            self.names.add(node.id)
            return operator.itemgetter(node.id)
        if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
            if not abs(node.value) < 1e308:
                raise ValueError("it has a number that is too large; check its digits")
            number = np.array(float(node.value))
            return lambda _: number
        compute, operands = _operation(node)
        steps = [self._step(operand, depth + 1) for operand in operands]
        return lambda values: finite(compute(*[step(values) for step in steps]))


class FirstTrue(Formula):
    """The number of the first of these formulas that is true; no value where none is."""

    def __init__(self, choices: Mapping[int, Formula]) -> None:
        self._choices = choices
        self.names = {name for formula in choices.values() for name in formula.names}
        self.terms = sum(formula.terms for formula in choices.values())

    def __call__(self, values: Values, rows: int) -> Floats:
        chosen = np.full(rows, np.nan)
        for number, formula in reversed(list(self._choices.items())):
            chosen[is_true(formula(values, rows))] = number
        return chosen


def _parse(text: str) -> ast.expr:
    if len(text) > MAX_FORMULA_CHARS:
        raise ValueError(
            f"it is longer than the limit of {MAX_FORMULA_CHARS} characters; split it into several fields"
        )
    if not text.strip():
        raise ValueError("it is empty; write a formula, or remove the key")
    try:
        with warnings.catch_warnings(action="ignore"):
            ast.parse(f"[\n{text}\n]", mode="eval")  # refuses text that would close our own bracket
            return ast.parse(f"(\n{text}\n)", mode="eval").body  # in brackets, it may run over several lines
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ValueError(
            f"{' '.join(text.split())[:60]!r} is not a formula; check its brackets, and write it as in "
            'Python, like "2.5 * x**2 - 1" or "mode == 3 and not dark"'
        ) from None


def _operation(node: ast.expr) -> tuple[Callable[..., Floats], list[ast.expr]]:
    """What this part of a formula does, and to which other parts."""
    match node:
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)], [left, right]
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)], [operand]
        case ast.BoolOp(op, operands):
            return _OPERATORS[type(op)], operands
        case ast.Compare(left, ops, others) if all(type(op) in _COMPARISONS for op in ops):
            return partial(_compare_in_turn, [_COMPARISONS[type(op)] for op in ops]), [left, *others]
        case ast.IfExp(condition, if_true, if_false):
            return _choose, [condition, if_true, if_false]
        case ast.Call(ast.Name(name), arguments, []):
            return _function(name, len(arguments)), arguments
    try:
        part = ast.unparse(node)[:60]
    except (RecursionError, ValueError):
        part = "a part of it"
    comma = " (decimals take a point)" if isinstance(node, ast.Tuple) else ""
    raise ValueError(
        f"{part!r} is not allowed in a formula{comma}; use only numbers, fields, + - * / // % **, "
        "& | ^ << >>, comparisons, and, or, not, `a if c else b`, and functions like sqrt(x)"
    )


def _function(name: str, given: int) -> Callable[..., Floats]:
    if name not in FUNCTIONS:
        cure = what_was_meant(name, [*FUNCTIONS], likeness=0.75)
        raise ValueError(f"the function {name} is not allowed in a formula; {cure}")
    compute, fewest, most = FUNCTIONS[name]
    if not fewest <= given <= most:
        wanted = f"{fewest}" if fewest == most else f"{fewest} to {most}"
        raise ValueError(f"{name} takes {wanted} argument{'s' * (most > 1)}, not {given}")
    return compute
