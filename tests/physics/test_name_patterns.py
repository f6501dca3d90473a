import pytest
from meshed_shapes import parts

import feheat as fh
from feheat.mesh.names import matching

STACK = parts(
    {"name": "base", "min": 0, "max": 1},
    {"name": "Pin [1]", "min": 1, "max": 2},
    {"name": "Pin [2]", "min": 2, "max": 4},
)


def solved(**keys):
    materials = {"base": {"conductivity": 1}, "pins": {"in": "Pin*", "conductivity": 3}}
    return fh.solve(fh.Case(**{"geometry": STACK, "materials": materials, **keys})).summary


def test_an_exact_name_is_no_pattern_and_brackets_are_literal():
    assert matching("a*", ["a*", "ab"]) == ["a*"]
    assert matching("Pin [?]", ["Pin [1]", "Pin 1", "Pin [12]"]) == ["Pin [1]"]
    assert matching("Pin", ["Pin 1"]) == []


def test_patterns_name_regions_faces_and_the_sides_of_a_contact():
    summary = solved(
        boundaries={"cold": {"on": "x?in", "temperature": 0}, "hot": {"on": "Pin*", "flux": 6}},
        contacts={"glue": {"between": ["base", "Pin*"], "resistance": 0.5}},
    )
    assert summary["temperature"]["max"] == pytest.approx(6 * (1 / 1 + 0.5 + 3 / 3))


def test_a_pattern_that_matches_nothing_is_an_error():
    with pytest.raises(fh.InputError, match=r"sources\.heat.*'Pun\*' matches none"):
        solved(boundaries={"xmin": {"temperature": 0}}, sources={"heat": {"in": "Pun*", "power": 1}})
