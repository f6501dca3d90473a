"""Parameters such as "30 deg/s" and "600 rpm". They are in radians per second, but in degrees inside radians()."""

from feheat.errors import InputError, warn
from feheat.model import units
from feheat.model.formula import Formula, Operation, Variable
from feheat.model.parameter_table import ParameterTable
from feheat.model.parsing import OF_ANGLES


def check_angular_rates(table: ParameterTable, text: str, kind: units.Kind | None) -> None:
    """Refuse an expression that converts an angular rate a second time, or leaves the meaning of "deg" open."""
    counted = {name: units.angular_rate(table.with_units[name][1]) for name in sorted(table.units_in(text))}
    if not any(counted.values()):
        return
    formula = table.symbolic(text)
    in_angle = {name for part in formula.walk() if _is_of_angle(part) for name in _times_pi(part)}
    for used in sorted(_times_pi(formula)):
        for name in (name for name in table.units_in(used) if counted[name] in ("degrees", "turns")):
            cause = (
                f"'{text}' multiplies {used} by pi, but {name} is converted from {table.with_units[name][1]} to radians"
            )
            if used in in_angle or counted[name] == "degrees":
                raise InputError(f"{cause} already. Remove that factor, or give {name} as a bare number.")
            warn(f"{cause} already. Check that it is not converted twice.")
    if kind not in (None, units.ANGLE):
        for name in sorted(_outside_angles(table, formula)):
            if counted.get(name) == "degrees":
                raise InputError(
                    f"'{text}' uses {name} outside an angle, where {table.with_units[name][1]} is ambiguous. "
                    f"Write radians({name}) for radians, or give a rate of temperature in K/s."
                )


def _is_of_angle(formula: Formula) -> bool:
    return isinstance(formula, Operation) and formula.name in OF_ANGLES


def _numerator_names(formula: Formula) -> set[str]:
    if isinstance(formula, Operation) and formula.name in ("+", "-", "*", "/"):
        return set().union(*map(_numerator_names, formula.arguments[: 1 if formula.name == "/" else 2]))
    return {formula.name} if isinstance(formula, Variable) else set()


def _times_pi(formula: Formula) -> set[str]:
    """Return the variables that are multiplied by pi."""
    names: set[str] = set()
    for part in formula.walk():
        if isinstance(part, Operation) and part.name == "*":
            first, second = map(_numerator_names, part.arguments)
            names |= (second if "pi" in first else set()) | (first if "pi" in second else set())
    return names


def _outside_angles(table: ParameterTable, formula: Formula) -> set[str]:
    """Return the variables that reach the value without passing through a function of an angle."""
    names, parts = set(), [formula]
    while parts:
        part = parts.pop()
        if isinstance(part, Variable) and part.name not in names:
            names.add(part.name)
            parts += [table.symbolic(table.derived[part.name])] if part.name in table.derived else []
        elif not _is_of_angle(part):
            parts += part.arguments
    return names
