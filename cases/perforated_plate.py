"""A case in Python: a plate cooled through its holes and heated on half of one edge."""

import feheat as fh

case = fh.Case(
    title="Perforated plate",
    geometry=fh.PerforatedRectangle(
        size=(0.2, 0.05),
        holes=[fh.Hole(center=(x, 0.025), radius="8 mm") for x in (0.05, 0.1, 0.15)],
    ),
    materials={"aluminium": fh.Material(conductivity=200)},
    boundaries={
        "holes": fh.Boundary(convection=fh.Convection(h=3000, ambient=20)),
        "ymax": fh.Boundary(flux=lambda x, y: 5e4 * (x < 0.1)),
    },
    # The value is that of benchmarks/example_references.py, which does not use feheat.
    checks=[fh.Check(quantity="temperature.max", expected=48.4, tolerance=0.1)],
)
result = fh.solve(case)
print(f"The holes take {-result.heat_flow('holes'):.0f} W/m.")
print(f"The hot corner is at {result.temperature_at((0, 0.05)):.1f} °C.")
result.save("perforated_plate.out")
