"""Finding structure in a formula: sums of products, and linear dependence."""

from feheat.model.formula import ONE, ZERO, Formula, Operation, Variable, apply, total

Products = list[tuple[Formula, Formula]]
_MAX_PRODUCTS = 32


def separate(formula: Formula, name: str) -> Products | None:
    """The formula as a sum of products (free of the variable) * (of the variable alone), or None."""
    products = _products(formula, name)
    if products is None:
        return None
    by_factor: dict[Formula, list[Formula]] = {}
    for rest, factor in products:
        by_factor.setdefault(factor, []).append(rest)
    return [(total(rests), factor) for factor, rests in by_factor.items() if factor != ZERO and total(rests) != ZERO]


def _products(formula: Formula, name: str) -> Products | None:
    if name not in formula.variables:
        return [(formula, ONE)]
    if formula.variables == {name}:
        return [(ONE, formula)]
    if not isinstance(formula, Operation):
        return None
    if formula.name == "and":
        first, second = (apply("not", apply("not", argument)) for argument in formula.arguments)
        return _products(first * second, name)
    parts = [_products(argument, name) for argument in formula.arguments]
    if any(part is None for part in parts):
        return None
    products = _combined(formula, name, *parts)  # type: ignore[arg-type]
    return products if products is None or len(products) <= _MAX_PRODUCTS else None


def _combined(formula: Operation, name: str, *parts: Products) -> Products | None:
    first, last = parts[0], parts[-1]
    match formula.name:
        case "+":
            return first + last
        case "-":
            return first + [(-rest, factor) for rest, factor in last]
        case "*":
            return [(a * c, b * d) for a, b in first for c, d in last]
        case "/" if len(last) == 1:
            return [(rest / last[0][0], factor / last[0][1]) for rest, factor in first]
        case "not" if isinstance(inner := formula.arguments[0], Operation) and inner.name in ("not", "and"):
            return [(ONE, ONE), *((-rest, factor) for rest, factor in first)]
        case "where" if len(first) == 1:
            return _chosen(*first[0], parts[1], last)
        case "sin" | "cos" if all(name not in (a * b).variables or not a.variables for a, b in first):
            phase = total([a * b for a, b in first if name not in b.variables])
            angle = total([a * b for a, b in first if name in b.variables])
            sine, cosine = apply("sin", phase), apply("cos", phase)
            with_cosine, with_sine = (sine, cosine) if formula.name == "sin" else (cosine, -sine)
            return [(with_cosine, apply("cos", angle)), (with_sine, apply("sin", angle))]
    return None


def _chosen(rest_test: Formula, factor_test: Formula, if_true: Products, if_false: Products) -> Products:
    """where(rest_test * factor_test, ...), without evaluating a branch where it is not chosen."""
    products = [(apply("where", rest_test, a, 0), apply("where", factor_test, b, 0)) for a, b in if_true]
    products += [(apply("where", rest_test, 0, a), b) for a, b in if_false]
    return products + [(apply("where", rest_test, a, 0), apply("where", factor_test, 0, b)) for a, b in if_false]


def linear_parts(formula: Formula, name: str) -> tuple[Formula, Formula] | None:
    """(a, b), both free of the variable, where the formula is a + b * variable."""
    if name not in formula.variables:
        return formula, ZERO
    if isinstance(formula, Variable):
        return ZERO, ONE
    if not isinstance(formula, Operation):
        return None
    parts = [linear_parts(argument, name) for argument in formula.arguments]
    match formula.name, parts:
        case "+" | "-", [(a, b), (c, d)]:
            return apply(formula.name, a, c), apply(formula.name, b, d)
        case "*", [(a, b), (c, d)] if ZERO in (b, d):
            return a * c, a * d + b * c
        case "/", [(a, b), (c, d)] if d == ZERO:
            return a / c, b / c
        case "where", [(test, slope), (a, b), (c, d)] if slope == ZERO:
            return apply("where", test, a, c), apply("where", test, b, d)
    return None
