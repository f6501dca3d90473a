"""From the text of an expression to a formula. Python's parser builds the syntax tree; nothing is executed."""

import ast
import math
import unicodedata
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache, reduce
from itertools import filterfalse, islice

from feheat.errors import InputError, library_warnings, suggest
from feheat.model.formula import FUNCTIONS, Constant, Formula, Operation, Variable, apply

MAX_LENGTH = 10_000
MAX_DEPTH = 100
_LONG_SUM = 16
VARIABLES = {"x": "position", "y": "position", "z": "position", "t": "time", "T": "temperature"}
OF_ANGLES = ("sin", "cos", "tan", "radians", "degrees")
"""The functions whose argument is an angle."""

_OPERATORS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**", ast.Mod: "mod"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.And: "and", ast.Or: "or"},
}
_SPELLINGS = str.maketrans({"^": "**", "−": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "π": "pi"})
Extras = Mapping[str, Callable[[Formula], Formula]]
"""Functions of one argument that only some expressions have."""
AngleConstants = tuple[Mapping[str, float], Mapping[str, float]]
"""The constants with angular rates in radians, as sin() takes them, and in degrees, as radians() takes them."""


class NotAnExpression(InputError):
    """The text is not arithmetic on known names. It may still be a number with a unit."""


def parse(
    text: str,
    constants: Mapping[str, float],
    variables: Collection[str] = (),
    *,
    max_length: int = MAX_LENGTH,
    max_depth: int = MAX_DEPTH,
    extra_functions: Extras | None = None,
    keep_comparisons: bool = False,
    in_angles: AngleConstants | None = None,
    of_time: Mapping[str, Formula] | None = None,
) -> Formula:
    """`of_time` holds further names, which stand for formulas of time."""
    tree = _syntax_tree(text, max_length, max_depth)
    builder = _Builder(text, constants, variables, max_depth, extra_functions or {}, keep_comparisons, in_angles)
    builder.of_time = {} if of_time is None else of_time
    return builder.build(tree, max_depth)


def names_in(text: str, known: Collection[str], max_length: int = MAX_LENGTH) -> list[str]:
    """Return those of the known names that the text uses, if it is an expression."""
    try:
        tree = _syntax_tree(text, max_length, MAX_DEPTH)
    except InputError:
        return []
    found = (_declared(node.id, known) for node in ast.walk(tree) if isinstance(node, ast.Name))
    return list(dict.fromkeys(filter(None, found)))


@lru_cache(maxsize=1024)
def _syntax_tree(text: str, max_length: int, max_depth: int) -> ast.expr:
    if len(text) > max_length:
        raise InputError(
            f"the expression has {len(text)} characters, over the limit of {max_length}. "
            "Use a table, or raise limits.expression_length."
        )
    try:
        with library_warnings("ignore"):
            return ast.parse(" ".join(text.translate(_SPELLINGS).split()), mode="eval").body
    except (RecursionError, MemoryError):
        raise _too_deep(max_depth) from None
    except (SyntaxError, ValueError) as error:
        if "too many nested" in str(error):
            raise _too_deep(max_depth) from None
        raise NotAnExpression(
            f"'{_shortened(text)}' is not a number, a number with a unit, or an expression such as '20 + 5*sin(t)'. "
            "Write decimals with a point and every product with *."
        ) from None


def _too_deep(max_depth: int) -> InputError:
    return InputError(
        f"the expression nests more than {max_depth} operations. Use a table, or raise limits.expression_depth."
    )


def _declared(parsed: str, known: Collection[str]) -> str | None:
    """Return the name as it was declared. Python's parser turns the micro sign, for one, into a Greek mu."""
    if parsed in known:
        return parsed
    changed = filterfalse(str.isascii, () if parsed in VARIABLES or parsed in FUNCTIONS or parsed == "pi" else known)
    return next((name for name in changed if unicodedata.normalize("NFKC", name.replace("π", "pi")) == parsed), None)


def _shortened(text: str) -> str:
    return text if len(text) <= 60 else f"{text[:57]}..."


class _Builder:
    of_time: Mapping[str, Formula]

    def __init__(
        self,
        text: str,
        constants: Mapping[str, float],
        variables: Collection[str],
        max_depth: int,
        extras: Extras,
        keep_comparisons: bool,
        in_angles: AngleConstants | None,
    ) -> None:
        self.text = _shortened(text)
        self.constants = constants
        self.in_radians, self.in_degrees = in_angles or (constants, constants)
        self.variables = dict.fromkeys(variables)
        self.max_depth = max_depth
        self.extras = extras
        self.keep_comparisons = keep_comparisons

    def build(self, node: ast.expr, depth_left: int) -> Formula:
        if depth_left < 0:
            raise _too_deep(self.max_depth)

        def inner(*nodes: ast.expr) -> list[Formula]:
            return [self.build(child, depth_left - 1) for child in nodes]

        match node:
            case ast.Constant(value=int() | float() as number):
                return Constant(float(number) if abs(number) < 1e308 else math.inf)
            case ast.Name(id=name):
                return self._named(name)
            case ast.Attribute(value=ast.Name(id="weather"), attr=key):
                known = [name for name in self.of_time if name.startswith("weather.")]
                if f"weather.{key}" not in known:
                    hint = suggest(f"weather.{key}", known) if known else "Add [weather] with an EPW file."
                    raise InputError(f"weather.{key} is not known here. {hint}")
                return self._named(f"weather.{key}")
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() | ast.Not() as sign, operand=operand):
                (value,) = inner(operand)
                return (
                    apply("not", value)
                    if isinstance(sign, ast.Not)
                    else -value
                    if isinstance(sign, ast.USub)
                    else value
                )
            case ast.BinOp(op=ast.Add() | ast.Sub()) if len(terms := _terms(node)) > _LONG_SUM:
                return _chain("+", [inner(term)[0] * sign for term, sign in terms])
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
                return apply(_OPERATORS[type(operator)], *inner(left, right))
            case ast.BoolOp(op=connective, values=values):
                return _chain(_OPERATORS[type(connective)], inner(*values))
            case ast.Compare(left=left, ops=tests, comparators=others):
                sides = inner(left, *others)
                # The middle of a < b < c counts twice, so nested chains double the work at each level.
                if any(next(islice(side.walk(), MAX_LENGTH, None), None) for side in sides[1:-1]):
                    raise InputError(f"'{self.text}' nests too many chains such as a < b < c. Simplify it.")
                return _chain("and", [self._compared(*test) for test in zip(tests, sides, sides[1:], strict=False)])
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in self.extras:
                return self.extras[name](*inner(argument))
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in OF_ANGLES:
                outer, self.constants = self.constants, self.in_degrees if name == "radians" else self.in_radians
                angle, self.constants = inner(argument), outer
                return apply(name, *angle)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                self._check_call(name, len(arguments))
                return _chain(name, inner(*arguments)) if name in ("min", "max") else apply(name, *inner(*arguments))
        raise self._not_arithmetic()

    def _not_arithmetic(self) -> InputError:
        return NotAnExpression(
            f"'{self.text}' is not arithmetic. An expression may hold numbers, names, + - * / ^, comparisons, "
            "and/or/not, where(condition, a, b) and the usual functions. Write decimals with a point."
        )

    def _named(self, name: str) -> Formula:
        if declared := _declared(name, self.variables):
            return Variable(declared)
        if declared := _declared(name, self.constants):
            return Constant(self.constants[declared])
        if name in self.of_time:
            if "t" not in self.variables:
                raise InputError(f"this value cannot vary in time, so it cannot depend on '{name}'.")
            return self.of_time[name]
        if name in self.extras:
            raise InputError(f"'{name}' is a function. Give it an argument, as in {name}(t).")
        if name == "pi":
            return Constant(math.pi)
        if name in VARIABLES:
            allowed = f"It may depend on {', '.join(self.variables)}." if self.variables else "Give a fixed value."
            raise InputError(f"this value cannot depend on {VARIABLES[name]} ({name}). {allowed}")
        known = [*self.variables, "pi", *self.constants, *self.of_time]
        raise NotAnExpression(f"unknown name '{name}' in '{self.text}'. {suggest(name, known)} Add it to [parameters].")

    def _compared(self, test: ast.cmpop, left: Formula, right: Formula) -> Formula:
        if isinstance(test, ast.NotEq):
            return apply("not", apply("==", left, right))
        if type(test) not in _OPERATORS:
            raise self._not_arithmetic()
        # A comparison of constants stays one, so that a study can tell by how much it holds.
        name = _OPERATORS[type(test)]
        return Operation(name, (left, right)) if self.keep_comparisons else apply(name, left, right)

    def _check_call(self, name: str, count: int) -> None:
        if name not in (known := [*FUNCTIONS, *self.extras]):
            raise InputError(f"unknown function '{name}' in '{self.text}'. {suggest(name, known, 'functions')}")
        wanted = FUNCTIONS[name][0] if name in FUNCTIONS else 1
        if count != wanted and not (name in ("min", "max") and count > wanted):
            raise InputError(f"{name}() takes {wanted} argument{'s' * (wanted > 1)}, but '{self.text}' gives {count}.")


def _terms(node: ast.expr) -> list[tuple[ast.expr, float]]:
    """The terms of a sum, with their signs."""
    terms = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        terms.append((node.right, 1.0 if isinstance(node.op, ast.Add) else -1.0))
        node = node.left
    return [(node, 1.0), *reversed(terms)]


def _chain(name: str, operands: list[Formula]) -> Formula:
    """Long chains are joined by halves, which keeps the tree shallow."""
    if len(operands) <= 2:
        return reduce(lambda first, second: apply(name, first, second), operands)
    half = len(operands) // 2
    return apply(name, _chain(name, operands[:half]), _chain(name, operands[half:]))
