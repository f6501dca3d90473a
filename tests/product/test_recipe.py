"""The manual's recipe for a new boundary condition, followed on a copy of the package."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import feheat

MANUAL = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(encoding="utf-8")
SCRIPT = """
import json, feheat as fh

def outcome(cold, **keys):
    warm = {"convection": {"h": 8, "ambient": 20}}
    try:
        wall = {"geometry": {"shape": "box", "size": [0.1]}, "materials": {"wall": {"conductivity": 1}}}
        return fh.solve(fh.Case(**wall, boundaries={"xmin": warm, "xmax": cold}, **keys)).summary
    except fh.InputError as error:
        return str(error)

wet = {"convection": {"h": 25, "ambient": 0}, "evaporation": 20}
design = {"w": {"between": ["xmin", "xmax"]}}
print(json.dumps([outcome(wet), outcome(wet, design=design), outcome({"temperature": 0, "evaporation": 20})]))
"""


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def outcomes(folder):
    environment = os.environ | {"PYTHONPATH": str(folder)}
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_evaporation_is_one_module_and_its_key(tmp_path):
    package = shutil.copytree(Path(feheat.__file__).parent, tmp_path / "feheat", ignore=shutil.ignore_patterns("*.nb?"))
    key = re.search(r"Add `(evaporation: .*?)`", MANUAL)[1]
    edit(package / "model" / "conditions.py", "    ablation: Ablation", f"    {key}\n    ablation: Ablation")
    assert "No physics module declares boundaries.xmax.evaporation" in outcomes(tmp_path)[0]

    (package / "physics" / "modules" / "evaporation.py").write_text(re.search(r"```python\n(.*?)```", MANUAL, re.S)[1])
    listing = (
        "from feheat.physics.modules.evaporation import Evaporation\nMODULES: list[PhysicsModule] = [Evaporation(),"
    )
    edit(package / "physics" / "registry.py", "MODULES: list[PhysicsModule] = [", listing)
    summary, with_design, with_fixed = outcomes(tmp_path)

    face = brentq(lambda T: (20 - T) / (1 / 8 + 0.1) - 25 * T - 20 * np.exp(T / 17), 0, 20)
    assert summary["boundaries"]["xmax"]["mechanisms"]["evaporation"] == pytest.approx(-20 * np.exp(face / 17))
    assert summary["energy"]["imbalance"] < 1e-7 and not summary["warnings"]
    assert summary["errors"]["boundaries"]["xmax"]["heat_flow"] < 1e-4
    assert "the evaporation of 'xmax'" in with_design and "no other supply of heat" in with_design
    assert "a fixed temperature leaves evaporation with no effect" in with_fixed
