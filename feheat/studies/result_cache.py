"""Finished work, saved as it comes, so that a study that was stopped can go on."""

import json
from pathlib import Path
from typing import Any

from feheat.errors import FeheatError
from feheat.geometry.meshing import has_geometry
from feheat.model.case import input_files
from feheat.model.shapes import CadFile
from feheat.studies.fingerprint import digest, leaves
from feheat.studies.variant_runner import VariantRunner
from feheat.version import __version__

CACHE_FILE = "journal.jsonl"


def identity(variants: VariantRunner) -> str | None:
    """All that the answers depend on. None for a case with a Python function, which could depend on anything."""
    case, keys = variants.nominal, variants.case.to_dict()
    for key in ("title", "description", "output"):
        keys.pop(key, None)
    mesh = None
    if not has_geometry(case) or isinstance(case.geometry, CadFile):  # such a file may include others
        mesh = variants.mesh(case).mesh
        keys["mesh"] = {key: value for key, value in keys.get("mesh", {}).items() if key != "file"}
    if any(callable(leaf) for leaf in leaves(keys)):
        return None
    return digest(__version__, keys, mesh, [path.read_bytes() for path in input_files(case)])


class ResultCache:
    """A line of JSON for each entry. A line that was cut short, or belongs to another case, is passed over."""

    def __init__(self, folder: Path | None) -> None:
        self._path = folder and folder / CACHE_FILE
        self._entries: dict[str, Any] = {}
        self._is_cut_short = False
        self.reused = 0
        if self._path and self._path.is_file():
            text = self._path.read_bytes()
            self._is_cut_short = not text.endswith(b"\n")
            for line in text.splitlines():
                try:
                    key, entry = json.loads(line)
                    self._entries[key] = entry
                except (ValueError, TypeError):
                    continue

    @property
    def is_kept(self) -> bool:
        return self._path is not None

    def find(self, key: str) -> Any:
        self.reused += key in self._entries
        return self._entries.get(key)

    def add(self, key: str, entry: Any) -> None:
        if self._path is None:
            return
        try:
            with self._path.open("a", encoding="utf-8") as file:
                file.write("\n" * self._is_cut_short + json.dumps([key, entry]) + "\n")
        except OSError as error:
            raise FeheatError(f"Cannot write to {self._path}: {error.strerror}. Make room, and run again.") from None
        self._is_cut_short = False
