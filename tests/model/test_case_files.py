import copy
import json
import pickle
import random
import tomllib
import unicodedata
from pathlib import Path

import jsonschema
import pytest

from feheat.errors import FeheatWarning, InputError
from feheat.model import library
from feheat.model.case import Case, as_given, input_files, resolve, values_in
from feheat.model.loading import load
from feheat.model.materials import Material
from feheat.model.schema import generated_docs, json_schema

CASE = """\
title = "Kühlplatte"
[parameters]
h = "3 kW/m2K"
width = 0.2
[geometry]
shape = "perforated_rectangle"
size = ["width", "50 mm"]
holes = [{ center = [0.05, 0.025], radius = "8 mm" }, { curve = ["0.1 + 0.01*cos(s)", "0.02 + 0.01*sin(s)"] }]
[mesh]
size = 0.004
refine = [{ on = "holes", size = 0.001 }]
[materials.plate]
in = "body"
library = "aluminium"
conductivity = [[200, 10], [10, 150]]
frame = { angle = 30 }
melting = { temperature = 660, latent_heat = 3.97e5 }
[boundaries.holes]
convection = { h = "h", ambient = "68 °F" }
radiation = { emissivity = { of = "T", table = [[0, 0.5], [100, 0.7]] }, ambient = 20 }
[boundaries.top]
where = "y == 0.05"
flux = { of = "t", file = "sun.csv", column = "sun" }
[contacts.paste]
between = ["a", ["b", 57]]
resistance = 1e-4
[sources.spot]
power = "40*(t < 5)"
at = ["0.01*t", 0.02]
[initial]
temperature = { body = 20 }
[analysis]
type = "transient"
times = [10, "1 min"]
stop_when = "probes.centre >= 80"
[probes]
centre = [0.1, 0.025]
joint = { at = [0.1, 0.05], in = "a" }
[stress]
reference = 20
supports = [{ on = "xmin", fix = "x" }]
[[checks]]
quantity = "probes.centre"
expected = 36.6
tolerance = "50 mK"
[limits]
steps = 1000
"""
ODD_VALUES = [
    *(0, -1, 1e308, 10**400, float("nan"), float("inf"), True, "", " ", "x", "T", "steady", "1/0", "5 kg", "%", "*"),
    *("9**9**9", "a\0b", "~nobody_here/a", [], [[]], [1], [[1, 2], [3]], ["a", "b"], [{}], [1] * 5, {}, {"a": {}}),
    *({"of": "t"}, {"of": [], "table": 1}, {"of": "t", "table": [[0, {}]]}, {"of": "t", "file": "."}, {"exact": 1}),
    tomllib.loads("a = 2024-01-01")["a"],
]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "sun.csv").write_text("t (min),sun [kW/m2]\n0,0\n2,1\n")
    return tmp_path


def loaded(folder, content=CASE):
    (folder / "case.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    return load(folder / "case.toml")


def test_a_case_resolves_to_numbers(folder):
    given = loaded(folder)
    case = resolve(given)
    assert case.geometry.size == (0.2, 0.05)
    assert case.boundaries["holes"].convection.coefficient.constant == 3000
    assert case.boundaries["holes"].convection.ambient.constant == pytest.approx(20)
    assert case.boundaries["top"].flux(t=60.0) == pytest.approx(500)
    assert case.contacts["paste"].between == (("a",), ("b", "57"))
    assert case.analysis.reported_times(100).tolist() == [10, 60]
    assert case.checks[0].tolerance == pytest.approx((0.05, 0))
    assert "boundaries.holes.radiation.emissivity" in {value.key for value in values_in(case)}
    assert as_given(case) is given
    assert input_files(case) == (folder / "sun.csv",)
    assert resolve(given.with_parameters(width="1 ft")).geometry.size[0] == pytest.approx(0.3048)
    assert Case.from_dict(given.to_dict(), folder) == given


def test_cases_survive_pickling(folder):
    given = loaded(folder)
    assert pickle.loads(pickle.dumps(given)) == given
    case = resolve(given)
    copied = pickle.loads(pickle.dumps(case))
    assert repr(copied) == repr(case)
    assert copied.boundaries["top"].flux(t=60.0) == pytest.approx(500)
    assert as_given(copied) == given


@pytest.mark.parametrize(
    "content",
    [
        *(CASE.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(CASE.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\u200b\n")),
        CASE.replace(" ", "\u00a0"),
        CASE + "\x1a",
        f"```toml\n{CASE}```\n",
        unicodedata.normalize("NFD", CASE),
    ],
    ids=range(13),
)
def test_every_way_of_saving_gives_the_same_case(folder, content):
    assert loaded(folder, content) == loaded(folder)


def test_a_code_page_is_read_with_a_warning(folder):
    with pytest.warns(FeheatWarning, match="UTF-8"):
        assert loaded(folder, CASE.encode("cp1252")) == loaded(folder)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"body"', "“body”", "straight quotes"),
        ("0.004", "0,004", "decimals with a point"),
        ("0.004", ".004", "digit on each side"),
        ("0.004", "4 mm", "in quotes"),
        ("steps = 1000", "steps = 1 000", "thousands"),
        ("reference = 20", "reference = −20", "hyphen"),
        ("reference = 20", "reference = " + "1" * 5000, "too many digits"),
        ("reference = 20", "reference = " + "[" * 5000, "too deeply"),
        ("[limits]", "\0\0\0", "damaged"),
        ("resistance", "resistence", r"contacts\.paste: unknown key 'resistence'. Did you mean 'resistance'"),
        ("[10, 150]", "[11, 150]", "symmetric"),
        ("[[200, 10], [10, 150]]", "[[1, 2], [2, 1]]", "positive definite"),
        ("[100, 0.7]", "[100, 1.7]", "emissivity: .*from 0 to 1"),
        ('"1 min"', "5", "times must increase"),
        ('"aluminium"', '"coper"', "Did you mean 'copper'"),
        ("sun.csv", "moon.csv", "there is no file"),
    ],
    ids=lambda text: text[:20].strip("\0"),
)
def test_slips_get_their_remedy(folder, old, new, message):
    with pytest.raises(InputError, match=message):
        resolve(loaded(folder, CASE.replace(old, new)))


def is_refused(make_case):
    """Any other exception fails the test."""
    try:
        resolve(make_case())
    except InputError:
        return True
    return False


def slots(part):
    for key, entry in part.items() if isinstance(part, dict) else enumerate(part) if isinstance(part, list) else ():
        yield part, key
        yield from slots(entry)


def test_odd_values_raise_only_input_errors(folder):
    rng, clean, refused = random.Random(1), tomllib.loads(CASE), 0
    for index in range(len(list(slots(clean)))):
        for odd in rng.sample(ODD_VALUES, 3):
            keys = copy.deepcopy(clean)
            parent, key = list(slots(keys))[index]
            parent[key] = odd
            refused += is_refused(lambda keys=keys: Case.from_dict(keys, folder))
    assert refused > 200


@pytest.mark.filterwarnings("ignore::feheat.errors.FeheatWarning")
def test_damaged_files_raise_only_input_errors(folder):
    rng, refused = random.Random(2), 0
    for _ in range(200):
        content = bytearray(CASE.encode())
        place = rng.randrange(len(content))
        content[place : place + rng.choice([0, 1, 5, 5000])] = rng.choices(b'\n"[]{}=,.-e9x\xff', k=rng.randint(0, 2))
        refused += is_refused(lambda content=content: loaded(folder, bytes(content)))
    assert refused > 100


@pytest.mark.parametrize("name", library.names())
def test_library_entries_are_physically_possible(name):
    keys = {"geometry": {"shape": "box", "size": 1}, "materials": {"body": {"library": name}}}
    material = resolve(Case.from_dict(keys)).materials["body"]
    k, density, capacity = (value(T=20.0) for value in (material.conductivity, material.density, material.capacity))
    assert 5e-8 < k / capacity < 2e-4
    assert len(material.given("youngs_modulus", "poisson_ratio", "expansion")) in (0, 3)
    if density > 2000:  # dense solids store 1.5 to 4 MJ/(m^3 K), by Dulong and Petit's law
        assert 1.4e6 < capacity < 4.1e6


def test_given_keys_override_the_library():
    material = Material(library="Aluminum 6061", conductivity=150, heat_capacity=2e6)
    assert (material.conductivity, material.density, material.specific_heat) == (150, 2700, None)
    changed = material.replace(library="copper")
    assert (changed.conductivity, changed.density) == (150, 8960)


def test_the_schema_takes_good_cases_and_marks_slips():
    jsonschema.Draft7Validator.check_schema(schema := json_schema())
    validator = jsonschema.Draft7Validator(schema)
    validator.validate(tomllib.loads(CASE))
    validator.validate({"mesh": "part.msh", "initial": 20, "materials": {"a": {"library": "tin"}}, "probes": {"a": 0}})
    for old, new in (("resistance", "resistence"), ("column", "colum"), ('"transient"', '"slow"'), ("holes =", "h =")):
        assert not validator.is_valid(tomllib.loads(CASE.replace(old, new))), new
    assert '"null"' not in json.dumps(schema)


def test_the_generated_docs_are_current():
    for name, text in generated_docs().items():
        written = (Path(__file__).parents[2] / "docs" / name).read_text(encoding="utf-8")
        assert written.splitlines() == text.splitlines(), "Run: python -m feheat.model.schema docs"
