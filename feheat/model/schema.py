"""The JSON Schema and the reference of the case file, from its classes: `python -m feheat.model.schema docs`."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from feheat.model import library
from feheat.model.case import Case
from feheat.model.scope import TABLE_KEYS

Schema = dict[str, Any]

_SHORT_FORMS: dict[str, list[str]] = {"mesh": ["string"], "initial": ["number", "string"]}
"""Tables of the case for which a plain value may stand."""
_TYPE_WORDS = {"string": "text", "boolean": "true or false", "integer": "whole number", "object": "table"}


class _AsWritten(GenerateJsonSchema):
    """Describes what a file holds: TOML has no null, and a lone value may stand for a list of one."""

    def nullable_schema(self, schema: Any) -> Schema:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> Schema:
        found = super().default_schema(schema)
        return {key: value for key, value in found.items() if key != "default" or value not in (None, {}, [], "")}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def tagged_union_schema(self, schema: Any) -> Schema:
        return {"anyOf": super().tagged_union_schema(schema)["oneOf"]}

    def function_before_schema(self, schema: Any) -> Schema:
        found = super().function_before_schema(schema)
        if found.get("type") == "array" and "items" in found:
            return {"anyOf": [found, found["items"]]}
        return found


def json_schema() -> Schema:
    """For editors. It checks keys and types; units, expressions and ranges are checked when the case is run."""
    schema = Case.model_json_schema(schema_generator=_AsWritten)
    tables = schema["$defs"]
    del schema["properties"]["folder"]
    for name, types in _SHORT_FORMS.items():
        key = schema["properties"][name]
        key["anyOf"] = [{"$ref": key.pop("$ref")}, {"type": types}]
    probes = schema["properties"]["probes"]
    probes["additionalProperties"] = {"anyOf": [probes["additionalProperties"], tables["Probe"]["properties"]["at"]]}
    material = tables["Material"]
    material["anyOf"] = [{"required": material.pop("required")}, {"required": ["library"]}, {"required": ["cavity"]}]
    material["properties"]["library"]["examples"] = library.names()
    for table in tables.values():
        if "const" in (shape := table.get("properties", {}).get("shape", {})):
            shape.pop("default", None)
            table["required"] = ["shape", *table.get("required", [])]
    for part in list(_parts(tables)):
        if part.get("x-variables"):
            part["dependencies"] = {"of": {"$ref": "#/$defs/Table"}}
    tables["Table"] = {
        "description": "A value that is linear between rows and constant beyond them.",
        "properties": {key: {"type": "array" if key == "table" else "string"} for key in TABLE_KEYS},
        "additionalProperties": False,
    }
    # Editors understand draft 7, which spells these two keywords differently.
    text = json.dumps(schema).replace("$defs", "definitions").replace('"prefixItems"', '"items"')
    return {"$schema": "http://json-schema.org/draft-07/schema#", **json.loads(text), "title": "feheat case"}


def _parts(schema: Any) -> Iterator[Schema]:
    """Every schema inside this one, without following references."""
    if isinstance(schema, dict):
        yield schema
    for inner in schema.values() if isinstance(schema, dict) else schema if isinstance(schema, list) else ():
        yield from _parts(inner)


def reference_markdown() -> str:
    """Every table of the case file and every key in it."""
    schema = json_schema()
    places: dict[str, list[str]] = {}
    _find_places(schema, "", schema["definitions"], places)
    lines = [
        "# Case reference",
        "",
        "Written by `python -m feheat.model.schema docs`. [Inputs](inputs.md) explains values, units and tables.",
        '"Unit" is that of a bare number. "Varies with" lists what an expression or a table may depend on.',
        "",
        "## Top level",
        "",
        *_key_rows(schema),
    ]
    for name, paths in places.items():
        table = schema["definitions"][name]
        where = ", ".join(f"`{path}`" for path in dict.fromkeys(paths))
        lines += ["", f"## {name}", "", f"{where}: {_one_line(table)}", "", *_key_rows(table)]
    return "\n".join(lines) + "\n"


def _references(schema: Schema) -> list[str]:
    names = (part["$ref"].rpartition("/")[2] for part in _parts(schema) if "$ref" in part)
    return [name for name in dict.fromkeys(names) if name != "Table"]


def _find_places(table: Schema, prefix: str, tables: Schema, places: dict[str, list[str]]) -> None:
    for key, entry in table.get("properties", {}).items():
        path = prefix + key + (".NAME" if "additionalProperties" in entry else "[]" if "items" in entry else "")
        for name in _references(entry):
            places.setdefault(name, []).append(path)
            if len(places[name]) == 1:
                _find_places(tables[name], f"{path}.", tables, places)


def _one_line(schema: Schema) -> str:
    return " ".join(schema.get("description", "").split()).replace("|", "\\|").replace('"*"', '`"*"`')


def _key_rows(table: Schema) -> list[str]:
    rows = ["| Key | Takes | Unit | Varies with | Default | Description |", "|---|---|---|---|---|---|"]
    for key, entry in table.get("properties", {}).items():
        quantity = next((part for part in _parts(entry) if "x-unit" in part), {})
        default = "needed" if key in table.get("required", ()) else ""
        default = f"`{json.dumps(entry['default'])}`" if "default" in entry else default
        unit = quantity.get("x-unit", "").replace("the case's temperature unit", "`temperature_unit`")
        cells = [f"`{key}`", _takes(entry), unit, " ".join(quantity.get("x-variables", "")), default]
        rows.append(f"| {' | '.join([*cells, _one_line(entry)])} |")
    return rows


def _takes(entry: Schema) -> str:
    if "$ref" in entry:
        title = _references(entry)[0]
        return f"[{title}](#{title.lower()})"
    if "enum" in entry or "const" in entry:
        return ", ".join(f"`{json.dumps(choice)}`" for choice in entry.get("enum") or [entry["const"]])
    if "anyOf" in entry:
        choices = entry["anyOf"][:1] if "items" in entry["anyOf"][0] else entry["anyOf"]
        return " or ".join(_takes(choice) for choice in choices)
    if "x-unit" in entry:
        return "value or list" if "array" in entry["type"] else "value"
    if isinstance(items := entry.get("items"), list):
        return f"[{', '.join(_takes(item) for item in items)}]"
    if items:
        return f"list of {_takes(items)}"
    if isinstance(named := entry.get("additionalProperties"), dict) and named:
        return f"{_takes(named)}, by name"
    types = entry.get("type", "anything")
    words = [_TYPE_WORDS.get(name, name) for name in ([types] if isinstance(types, str) else types)]
    return "name or names" if types == ["string", "integer", "array"] else " or ".join(words).replace("array", "list")


def generated_docs() -> dict[str, str]:
    """The text of each generated file in the manual."""
    return {
        "case-reference.md": reference_markdown(),
        "case.schema.json": json.dumps(json_schema(), indent=1, ensure_ascii=False) + "\n",
        "material-library.md": library.library_markdown(),
    }


if __name__ == "__main__":
    if len(sys.argv) != 2 or not Path(sys.argv[1]).is_dir():
        sys.exit("Usage: python -m feheat.model.schema FOLDER")
    for file_name, content in generated_docs().items():
        (Path(sys.argv[1]) / file_name).write_text(content, encoding="utf-8", newline="\n")
