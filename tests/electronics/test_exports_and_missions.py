"""Exports in the tools that open them, against the full transient; and long profiles of power."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy import io, signal
from toml_cases import case_of, solved
from typer.testing import CliRunner

import feheat as fh
from feheat.cli import app
from feheat.compact.mission import rainflow
from feheat.model.case import resolve

pytestmark = pytest.mark.filterwarnings("ignore::feheat.FeheatWarning")
HOSTILE = 'Die\n.end "<&>*/'
PAIR = f"""
geometry = {{ shape = "box", size = [0.01, 0.002], thickness = 0.01 }}
mesh.size = 0.001
materials.body = {{ conductivity = 100, heat_capacity = 2e6 }}
boundaries.ymin.convection = {{ h = 1e4, ambient = 0 }}
boundaries.die = {{ on = "ymax", where = "x < 0.003", power = "10 * (t < 0.2)" }}
boundaries.{json.dumps(HOSTILE)} = {{ on = "ymax", where = "x > 0.006", power = 4 }}
probes.DIE = [0.005, 0.001]
"""
TIMES = [0.01, 0.1, 0.25, 1.0]


@pytest.fixture(scope="module")
def model():
    return fh.compact_model(case_of(PAIR, accuracy={"estimate": False}))


@pytest.fixture(scope="module")
def transient():
    summary = solved(PAIR, initial=0, analysis={"type": "transient", "times": TIMES, "scheme": "adaptive"}).summary
    rises = [*(summary["boundaries"][name]["mean"] for name in ("die", HOSTILE)), summary["probes"]["DIE"]]
    return pytest.approx(np.transpose(rises), rel=0.005, abs=1e-3)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_the_subcircuit_in_ngspice(model, transient, tmp_path):
    model.export(tmp_path / "pair.cir")
    (tmp_path / "run.cir").write_text(
        "A test\n.include pair.cir\nX1 a b air pair\nVair air 0 25\nI1 0 a PWL(0 0 1u 10 0.2 10 0.200001 0)\n"
        "I2 0 b PWL(0 0 1u 4)\n.control\ntran 0.5m 1\nwrdata out.txt v(a) v(b) v(x1.t_die_3)\nquit\n.endc\n.end\n"
    )
    subprocess.run(["ngspice", "-b", "run.cir"], cwd=tmp_path, check=True, capture_output=True)
    columns = np.loadtxt(tmp_path / "out.txt").T
    assert np.transpose([np.interp(TIMES, columns[0], volts) - 25 for volts in columns[1::2]]) == transient


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_the_fmu_in_fmpy(model, transient, tmp_path):
    from fmpy import simulate_fmu
    from fmpy.validation import validate_fmu

    model.export(path := str(tmp_path / "pair.fmu"))
    assert validate_fmu(path) == []
    columns = [(name, float) for name in ("time", "power_die", "power_die_end")]
    powers = np.array([(0, 10, 4), (0.2, 10, 4), (0.2, 0, 4), (1, 0, 4)], dtype=columns)
    found = simulate_fmu(path, stop_time=1, output_interval=0.005, input=powers)
    assert np.transpose([np.interp(TIMES, found["time"], found[name]) for name in found.dtype.names[1:]]) == transient


def test_an_fmu_needs_a_compiler(model, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(fh.InputError, match="no C compiler"):
        model.export(tmp_path / "pair.fmu")


@pytest.mark.parametrize(("name", "read"), [("pair.npz", np.load), ("pair.mat", io.loadmat)])
def test_the_matrices_in_scipy(model, transient, tmp_path, name, read):
    model.export(tmp_path / name)
    times, file = np.arange(101) / 100, read(tmp_path / name)
    powers = np.column_stack([10 * (times < 0.2), 4 + 0 * times])
    assert signal.lsim([file[key] for key in "ABCD"], powers, times, interp=False)[1][[1, 10, 25, 100]] == transient


def test_a_mission_follows_the_transient_and_finds_the_peaks_between_its_rows(model, transient):
    mission = model.mission([0, 0.01, 0.1, 0.2, 0.25, 1], [[10, 4]] * 3 + [[0, 4]] * 3)
    assert np.transpose(list(mission.temperatures.values()))[[1, 2, 4, 5]] == transient
    pulse, times = model.mission([0, 0.02, 5], [[10, 0], [0, 0], [0, 0]]), np.linspace(0.02, 2, 4000)
    far = 10 * (model.impedance(times) - model.impedance(times - 0.02))[:, 1, 0]
    assert far.max() > 10 * pulse.temperatures[HOSTILE].max()
    assert pulse.peaks[HOSTILE]["max"] == pytest.approx(far.max(), rel=2e-3)
    assert pulse.peaks[HOSTILE]["time_of_max"] == pytest.approx(times[far.argmax()], rel=0.06)


def test_rainflow_counts_the_example_of_astm_e1049():
    values = np.array([-2, 0, 1, 1, -3, 5, 2, -1, 3, -4, 4, -2.0])
    cycles = rainflow(np.arange(12.0), values)
    assert np.bincount(cycles[:, 0].astype(int), cycles[:, 2]).tolist() == [0, 0, 0, 0.5, 1.5, 0, 0.5, 0, 1, 0.5]


@pytest.mark.parametrize(("header", "watt"), [("time,xmin", 1), ("Time (s),xmin (mW/m^2)", 1000)])
def test_a_square_wave_from_the_command_line(tmp_path, monkeypatch, header, watt):
    """A lump with R = 2 and RC = 1 swings by P R tanh(half a period / 2)."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lump.toml").write_text(
        'geometry = { shape = "box", size = [1] }\nmaterials.body = { conductivity = 1e6, heat_capacity = 0.5 }\n'
        "boundaries = { xmin.power = 3, xmax.convection = { h = 0.5, ambient = 20 } }"
    )
    (tmp_path / "load.csv").write_text(f"{header}\n" + "".join(f"{t},{5 * watt * (t % 2)}\n" for t in range(1201)))
    assert CliRunner().invoke(app, ["export", "lump.toml", "-o", "lump.npz"], catch_exceptions=False).exit_code == 0
    done = CliRunner().invoke(app, ["mission", "lump.npz", "load.csv", "--json"], catch_exceptions=False)
    assert json.loads(done.stdout)["peaks"]["xmin"]["max"] == pytest.approx(25 + 5 * np.tanh(0.5), rel=1e-4)
    table = np.loadtxt("load_cycles.csv", delimiter=",", skiprows=1, usecols=(1, 2, 4), encoding="utf-8")
    assert table[table[:, 2].argmax()] == pytest.approx([10 * np.tanh(0.5), 25, 598], rel=0.005)
    assert CliRunner().invoke(app, ["export", "lump.toml", "-o", "lump.txt"]).exit_code == 2


def test_the_gallery_circuit_has_a_pin_for_each_die():
    """The module takes too long to be solved here; benchmarks/electronics.py does that."""
    folder = Path(__file__).parents[2] / "cases" / "electronics"
    pins = " ".join(resolve(fh.load(folder / "power_module.toml")).sources)
    assert f"Xmodule {pins} coolant power_module" in (folder / "power_module_pulses.cir").read_text()
