"""Add a term that feheat lacks, as a scikit-fem form: Pennes's perfusion in tissue round a warm probe.

The script solves the case twice, with `feheat.solve` and with scikit-fem on feheat's matrices.
"""

import numpy as np
import skfem
from scipy.special import k0, k1

import feheat as fh

RADIUS, CONDUCTIVITY, PERFUSION, BLOOD, PROBE = 2e-3, 0.5, 2e4, 37.0, 45.0

tissue = fh.Case(
    title="A warm probe in perfused tissue",
    geometry=fh.Cylinder(radius=0.06, inner_radius=RADIUS),
    materials={"tissue": fh.Material(conductivity=CONDUCTIVITY)},
    boundaries={"inner": fh.Boundary(temperature=PROBE)},
)

# Blood takes PERFUSION * (T - BLOOD) from each cubic metre. The part in T adds to the conductance; the rest is a load.
cooling = skfem.BilinearForm(lambda u, v, w: PERFUSION * u * v)
warming = skfem.LinearForm(lambda v, w: PERFUSION * BLOOD * v)

# In endless tissue the rise falls off as the Bessel function K0(m r).
m = np.sqrt(PERFUSION / CONDUCTIVITY)
exact = 2 * np.pi * RADIUS * CONDUCTIVITY * m * k1(m * RADIUS) / k0(m * RADIUS) * (PROBE - BLOOD)

result = fh.solve(
    tissue.replace(
        terms={"cooling": fh.Form(cooling), "warming": fh.Form(warming)},
        checks=[fh.Check(quantity="boundaries.inner.heat_flow", expected=exact, tolerance=0.005 * exact)],
    )
)

matrices = fh.assemble(tissue)
conductance = matrices.conductance + cooling.assemble(matrices.basis)
load = matrices.load + warming.assemble(matrices.basis)
T = np.zeros(len(load))
T[matrices.fixed] = matrices.fixed_values
T = skfem.solve(*skfem.condense(conductance, load, x=T, D=matrices.fixed))
by_hand = (conductance @ T - load)[matrices.fixed].sum()

if __name__ == "__main__":
    print(f"Heat from the probe, W/m: exact {exact:.4g}, feheat {result['boundaries.inner.heat_flow']:.4g}, ", end="")
    print(f"scikit-fem {by_hand:.4g}")
