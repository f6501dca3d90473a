"""The case as it was given, with the unit of each bare number."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

from feheat.model.schema import Schema, json_schema
from feheat.model.units import split_quantity
from feheat.results.record import RunData
from feheat.results.wording import number

_SHOWN_ELSEWHERE = ("format", "title", "description", "checks", "study", "parameters", "temperature_unit")
_NAMED: tuple[str, ...] = ("materials", "boundaries", "contacts", "periodic", "sources", "probes", "profiles", "design")
_NAMED += ("nodes", "links", "streams", "controllers", "exposures", "tables", "fires", "fire_resistance")
_LONGEST_LIST, _MOST_ENTRIES = 12, 200
_schema = cache(json_schema)


class Entry(NamedTuple):
    name: str
    settings: list[tuple[str, str]]
    """Each key, and its value with the unit."""


def input_entries(record: RunData) -> dict[str, list[Entry]]:
    """By the case's table."""
    return entries_of(record.inputs, record.summary["units"], record.summary["parameters"])


def entries_of(
    inputs: Mapping[str, Any], units: Mapping[str, str], values: Mapping[str, float]
) -> dict[str, list[Entry]]:
    """`units` are those of a run's summary, and `values` those of its parameters."""
    found, used = {}, units_by_use(inputs, units)
    if parameters := inputs.get("parameters"):
        found["parameters"] = [
            Entry(name, [("", _parameter(given, values.get(name), used.get(name, "")))])
            for name, given in parameters.items()
        ]
    for section, schema in _schema()["properties"].items():
        given = inputs.get(section)
        if section in _SHOWN_ELSEWHERE or not given:
            continue
        if isinstance(given, list):
            named = {item["name"]: {key: item[key] for key in item if key != "name"} for item in given}
            entries = [Entry(name, list(_settings(item, [schema], units))) for name, item in named.items()]
        elif section in _NAMED:
            entries = [
                Entry(name, list(_settings(item, _inner([schema], name), units))) for name, item in given.items()
            ]
        else:
            lists = {key: item for key, item in given.items() if _is_list_of_tables(item)}
            rest = {key: item for key, item in given.items() if key not in lists}
            entries = [Entry("", list(_settings(rest, [schema], units)))] if rest else []
            for key, tables in lists.items():
                inner = _inner([schema], key)
                entries += [
                    Entry(f"{key} {i}", list(_settings(item, inner, units))) for i, item in enumerate(tables, 1)
                ]
        if len(entries) > _MOST_ENTRIES:
            entries[_MOST_ENTRIES:] = [Entry(f"and {len(entries) - _MOST_ENTRIES:,} more", [])]
        found[section] = entries
    return found


def study_entries(inputs: Mapping[str, Any]) -> dict[str, list[Entry]]:
    """The study and the checks, which a run's report leaves out."""

    def settings(value: Any) -> list[tuple[str, str]]:
        if isinstance(value, Mapping):
            return [("" if key == item else key, _text(item)) for key, item in value.items()]
        if isinstance(value, list) and all(isinstance(item, str) for item in value):
            return [("", item) for item in value]
        return [("", _text(value))]

    return {
        "study": [Entry(key.replace("_", " "), settings(item)) for key, item in inputs["study"].items()],
        "checks": [Entry("", settings(item)) for item in inputs.get("checks", ())],
    }


def units_by_use(inputs: Mapping[str, Any], units: Mapping[str, str]) -> dict[str, str]:
    """The unit of each parameter that is the whole value of some keys, if those agree on it."""
    found: dict[str, set[str]] = {name: set() for name in inputs.get("parameters", ())}

    def visit(value: Any, schemas: list[Schema]) -> None:
        if isinstance(value, Mapping) and "of" not in value:
            for key, item in value.items():
                visit(item, _inner(schemas, key))
        elif isinstance(value, list):
            for item in value:
                visit(item, schemas)
        elif isinstance(value, str) and value in found and (unit := _unit(schemas, units)):
            found[value].add(unit)

    visit({key: item for key, item in inputs.items() if key not in _SHOWN_ELSEWHERE}, [_schema()])
    return {name: item.pop() for name, item in found.items() if len(item) == 1}


def raised(unit: str) -> str:
    return unit.replace("^2", "²").replace("^3", "³")


def _unit(schemas: list[Schema], units: Mapping[str, str]) -> str:
    unit = next((schema["x-unit"] for schema in _alternatives(schemas) if "x-unit" in schema), "")
    return {"the case's temperature unit": units["temperature"], "W": units["heat_flow"]}.get(unit, raised(unit))


def _parameter(given: Any, value: float | None, unit: str) -> str:
    if isinstance(given, str) and (value is None or not _is_bare(given)):
        return given
    return f"{given} = {number(value)} {unit}".strip() if isinstance(given, str) else f"{_text(given)} {unit}".strip()


def _is_list_of_tables(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(entry, Mapping) for entry in value)


def _alternatives(schemas: list[Schema]) -> Iterator[Schema]:
    """These schemas, and those of all that they may stand for or list."""
    for schema in schemas:
        yield schema
        items = schema.get("items", [])
        inner = [*schema.get("anyOf", []), *(items if isinstance(items, list) else [items])]
        if "$ref" in schema:
            inner.append(_schema()["definitions"][schema["$ref"].rpartition("/")[2]])
        yield from _alternatives(inner)


def _inner(schemas: list[Schema], key: str) -> list[Schema]:
    found = (
        schema if "x-unit" in schema else schema.get("properties", {}).get(key, schema.get("additionalProperties"))
        for schema in _alternatives(schemas)
    )
    return [schema for schema in found if isinstance(schema, dict)]


def _settings(value: Any, schemas: list[Schema], units: Mapping[str, str], key: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, Mapping) and "of" not in value:
        for name, entry in value.items():
            yield from _settings(entry, _inner(schemas, name), units, f"{key} {name}".strip())
    elif _is_list_of_tables(value) and "of" not in value[0]:
        for index, entry in enumerate(value, 1):
            yield from _settings(entry, schemas, units, f"{key} {index}")
    else:
        unit = _unit(schemas, units) if _needs_unit(value) else ""
        if unit and isinstance(value[0] if isinstance(value, list) and len(value) == 1 else value, str):
            # Or "k W/(m K)" would read as kilowatts
            unit = f"[{unit}]"
        yield key, f"{_text(value)} {unit}".strip()


def _needs_unit(value: Any) -> bool:
    """A zero needs none beside numbers that have their item, as in (0, 25 mm)."""

    def leaves(item: Any) -> list[Any]:
        return [leaf for entry in item for leaf in leaves(entry)] if isinstance(item, list) else [item]

    return _is_bare([leaf for leaf in leaves(value) if leaf != 0] or value)


def _is_bare(value: Any) -> bool:
    """Whether any of it lacks a unit of its own. A file may state its unit in a heading."""
    if isinstance(value, list):
        return any(map(_is_bare, value))
    if isinstance(value, Mapping):
        return "table" in value and "unit" not in value and any(_is_bare(row[-1]) for row in value["table"])
    if not isinstance(value, str):
        return True
    quantity = split_quantity(value)
    return value != "steady" and (quantity is None or quantity[1].startswith("/"))


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        rest = ", ".join(
            _text(item) if key == "table" else f"{key} {_text(item)}" for key, item in value.items() if key != "of"
        )
        return f"against {value['of']}: {rest}" if "of" in value else rest
    if isinstance(value, list):
        if len(value) > _LONGEST_LIST:
            start = ", ".join(map(_text, value[: _LONGEST_LIST - 4]))
            return f"({start}, … {_text(value[-1])}; {len(value):,} in all)"
        return _text(value[0]) if len(value) == 1 else f"({', '.join(map(_text, value))})"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return number(value, 10) if isinstance(value, int | float) else str(value)
