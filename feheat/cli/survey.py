"""The tables that `feheat inspect` prints for a CAD model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from feheat.cli.console import printable


def print_survey(facts: Mapping[str, Any]) -> None:
    dim, bounds = facts["dim"], np.array(facts["bounding_box"])
    extent = np.ptp(bounds, axis=0).max()
    unit, metres = ("m", 1.0) if extent > 3 else ("mm", 1e-3) if extent > 1e-4 else ("um", 1e-6)
    volume_unit, area_unit = f"{unit}^{dim}", f"{unit}^2" if dim == 3 else unit
    volume_word, area_word = ("Volume", "Area") if dim == 3 else ("Area", "Length")

    def scaled(value: float | None, power: int = 1) -> str:
        return "" if value is None else f"{value / metres**power:.5g}"

    def point(coordinates: Sequence[float]) -> str:
        return _vector(np.round(np.array(coordinates) / metres, 5 - int(np.log10(extent / metres))))

    solids, faces = facts["solids"], facts["faces"]
    print(
        f"{dim}D, {len(solids)} {'body' if len(solids) == 1 else 'bodies'} in {facts['bodies']} connected "
        f"{'piece' if facts['bodies'] == 1 else 'pieces'}, {len(faces)} faces"
    )
    ranges = ", ".join(
        f"{axis} from {point([low])} to {point([high])}" for axis, low, high in zip("xyz", *bounds, strict=False)
    )
    print(f"{volume_word} {scaled(facts['measure'], dim)} {volume_unit}; {ranges} {unit}")
    _print_rows(
        ["Body", f"{volume_word}, {volume_unit}", "Also in"],
        [[solid["name"], scaled(solid["volume"], dim), ", ".join(solid["names"][1:])] for solid in solids],
    )
    _print_rows(
        [
            "Face",
            "Owner",
            "Kind",
            f"Centre, {unit}",
            "Normal",
            f"Radius, {unit}",
            f"{area_word}, {area_unit}",
            "Also in",
        ],
        [
            [
                next(iter(face["names"]), "-"),
                " | ".join(face["owners"]),
                face["kind"],
                point(face["centre"]),
                _vector(np.round(face["normal"], 3)) if face["normal"] else "",
                scaled(face["radius"]),
                scaled(face["area"], dim - 1),
                ", ".join(face["names"][1:]),
            ]
            for face in faces
        ],
    )
    amounts = {
        "touch": ("area", dim - 1, area_unit),
        "gap": ("width", 1, unit),
        "overlap": ("volume", dim, volume_unit),
    }
    rows = []
    for pair in facts["pairs"] or ():
        key, power, symbol = amounts[pair["relation"]]
        amount = f"{scaled(pair[key], power)} {symbol}" if pair[key] else "edge or point"
        rows.append([*pair["bodies"], pair["relation"], amount, point(pair["at"])])
    _print_rows(["Body", "Other body", "Relation", "Size", f"Near, {unit}"], rows)
    if len(solids) > 1 and not rows:
        print("\nNo bodies touch or nearly touch." if facts["pairs"] == [] else "\n--mesh finds the bodies that meet.")


def _vector(numbers: Sequence[float] | np.ndarray) -> str:
    return " ".join(f"{number + 0.0:.7g}" for number in numbers)


def _print_rows(headers: list[str], rows: list[list[str]]) -> None:
    """Each row stays on one line, so that hundreds of them print at once and can be searched."""
    if rows:
        cells = [[printable(cell) for cell in row] for row in (headers, *rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        cells.insert(1, ["-" * width for width in widths])
        print("", *("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells), sep="\n")
