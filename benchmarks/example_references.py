"""The expected values in the checks of the examples in cases/, computed without feheat.

Usage: python benchmarks/example_references.py [NAME ...]

Each model is solved at two or three resolutions, to show how far it has settled. It takes a few minutes.
"""

import sys
from itertools import pairwise

import gmsh
import numpy as np
import pyamg
import skfem
from scipy.constants import sigma
from scipy.integrate import quad
from scipy.sparse import coo_array, diags
from scipy.sparse.linalg import splu
from scipy.special import i0e, i1e
from skfem.helpers import dot, grad
from skfem.models import laplace, mass, unit_load


def triangles(size, draw):
    """Mesh what `draw` builds with Gmsh's OpenCASCADE kernel."""
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    draw(gmsh.model.occ)
    gmsh.model.occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.model.mesh.generate(2)
    tags, points, _ = gmsh.model.mesh.getNodes()
    cells = gmsh.model.mesh.getElementsByType(2)[1].reshape(-1, 3) - 1
    gmsh.finalize()
    return skfem.MeshTri(points.reshape(-1, 3)[np.argsort(tags), :2].T.copy(), cells.T.copy())


def plate_with_holes(size, width, height, holes):
    def draw(occ):
        occ.cut([(2, occ.addRectangle(0, 0, 0, width, height))], [(2, occ.addDisk(x, y, 0, r, r)) for x, y, r in holes])

    return triangles(size, draw)


def faces(basis, test):
    return basis.boundary(basis.mesh.facets_satisfying(test, boundaries_only=True))


def ticks(ends, size):
    pieces = (np.linspace(a, b, int(np.ceil((b - a) / size - 1e-9)) + 1)[1:] for a, b in pairwise(ends))
    return np.concatenate([ends[:1], *pieces])


def perforated_plate(fineness):
    """The hot corner's temperature, by quadratic triangles."""
    mesh = plate_with_holes(1e-3 / fineness, 0.2, 0.05, [(x, 0.025, 0.008) for x in (0.05, 0.1, 0.15)])
    basis = skfem.Basis(mesh, skfem.ElementTriP2())
    holes = faces(basis, lambda x: (abs(x[1] - 0.025) < 0.01) & (abs(x[0] - 0.1) < 0.09))
    heated = faces(basis, lambda x: (x[1] > 0.05 - 1e-9) & (x[0] < 0.1))
    rise = skfem.solve(200 * laplace.assemble(basis) + 3000 * mass.assemble(holes), 5e4 * unit_load.assemble(heated))
    return 20 + rise.max()


def thermal_bridge(fineness):
    """psi, by biquadratic cells on a grid."""
    size = 0.02 / fineness
    grid = skfem.MeshQuad.init_tensor(
        ticks([-1.2, -0.14, -0.12, 0, 0.175, 1.2], size), ticks([-1.1, -0.1, 0.1, 1.1], size)
    )
    mesh = grid.restrict(lambda x: (abs(x[1]) < 0.1) | ((x[0] > -0.14) & (x[0] < 0.175)))
    basis = skfem.Basis(mesh, skfem.ElementQuad2())

    @skfem.BilinearForm
    def conduction(u, v, w):
        x, y = w.x
        k = np.where(abs(y) < 0.1, np.where((x > -0.12) & (x < 0), 0.12, 2.3), np.where(x < 0, 0.035, 0.8))
        return k * dot(grad(u), grad(v))

    rooms = faces(basis, lambda x: (x[0] > 0.175 - 1e-9) & (x[0] < 1.2 - 1e-9))
    outdoors = faces(basis, lambda x: x[0] < -0.14 + 1e-9)
    load = unit_load.assemble(rooms) / 0.13
    T = skfem.solve(conduction.assemble(basis) + mass.assemble(rooms) / 0.13 + mass.assemble(outdoors) / 0.04, load)
    return load @ (1 - T) - 2.2 / (0.13 + 0.175 / 0.8 + 0.14 / 0.035 + 0.04)


def quenched_part(fineness):
    """The core's temperature at 8 s. It is the product of the cross-section's and a slab's, each by Crank-Nicolson."""
    section = skfem.Basis(plate_with_holes(1e-3 / fineness, 0.04, 0.03, [(0, 0, 0.012)]), skfem.ElementTriP2())
    slab = skfem.Basis(skfem.MeshLine(np.linspace(0, 0.02, 40 * fineness)), skfem.ElementLineP2())
    share, steps = 1.0, 200 * fineness
    for basis, core in ((section, [[0.024], [1e-9]]), (slab, [[1e-9]])):
        cooled = faces(basis, lambda x: x.min(axis=0) > 1e-9)
        half_step = 4 / steps * (160 * laplace.assemble(basis) + 2500 * mass.assemble(cooled))
        capacity, T = 2750 * 960 * mass.assemble(basis), np.ones(basis.N)
        factors = splu((capacity + half_step).tocsc())
        for _ in range(steps):
            T = factors.solve((capacity - half_step) @ T)
        share *= (basis.probes(np.array(core)) @ T)[0]
    return 40 + 440 * share


def laser_pulse(fineness):
    """The mean rise of the lit face at 36 ps, with and without relaxation. That mean obeys the 1D problem."""
    duration, end, tau, effusivity = 12.0, 36.0, 30.0, np.sqrt(60 * 2e6 * 1e-12)  # in picoseconds
    share = (16 / 60) ** 2 * (1 - np.exp(-((60 / 16) ** 2)))
    responses = (
        lambda t: (i0e(t / (2 * tau)) + i1e(t / (2 * tau))) / (2 * np.sqrt(tau)),
        lambda t: (
            np.exp(-((40 * np.arange(-5, 6)) ** 2) / (30 * t)).sum() / np.sqrt(np.pi * t)
        ),  # with the back's images
    )

    def rise(response):
        def heat(s):
            return 2 / duration * np.sin(np.pi * s / duration) ** 2 * response(end - s)

        return share / effusivity * quad(heat, 0, duration, epsabs=1e-8**fineness)[0]

    return [rise(response) for response in responses]


def cold_plate(fineness):
    """(The processor's rise less the paste's mean jump) per watt, at steady state, by finite volumes on a grid.

    The channels are staircases, with their film scaled to the true perimeter.
    """

    size = 1e-3 / fineness
    x, y, z = np.meshgrid(*(np.arange(size / 2, end, size) for end in (0.09, 0.06, 0.019)), indexing="ij")

    def box(low, high):
        return np.all([(a < axis) & (axis < b) for axis, a, b in zip((x, y, z), low, high, strict=True)], axis=0)

    water = np.any([np.hypot(x - centre, z - 0.007) < 0.004 for centre in (0.018, 0.045, 0.072)], axis=0)
    plate, spreader = (z < 0.014) & ~water, box((0.01, 0.008, 0.014), (0.08, 0.052, 0.017))
    processor, regulator = box((0.02, 0.018, 0.017), (0.044, 0.042, 1)), box((0.058, 0.014, 0.017), (0.07, 0.026, 1))
    solid = plate | spreader | processor | regulator
    number = np.cumsum(solid).reshape(solid.shape) - 1
    count = number.max() + 1
    matrix, wetted = coo_array((count, count)).tocsr(), np.zeros(count)
    for axis, k_spreader in enumerate((900, 900, 15)):
        half = size / 2 / np.select([plate, spreader], [170, k_spreader], 130)
        low, high = ((slice(None),) * axis + (part,) for part in (slice(None, -1), slice(1, None)))
        joined = solid[low] & solid[high]
        conductance = (size**2 / (half[low] + half[high] + 2e-5 * (plate[low] & spreader[high])))[joined]
        links = coo_array((conductance, (number[low][joined], number[high][joined])), shape=(count, count))
        matrix += diags((links + links.T).sum(axis=1)) - links - links.T
        for inside, outside in ((low, high), (high, low)):
            wetted += np.bincount(number[inside][plate[inside] & water[outside]], minlength=count)
    film = 6000 * 3 * np.pi * 0.008 * 0.06 / wetted.sum()
    matrix = (matrix + diags(wetted / (1 / film + 1 / (2 * 170 * size)))).tocsr()
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    power = (processor / processor.sum() + regulator / regulator.sum() / 5)[solid]
    rise = pyamg.ruge_stuben_solver(matrix).solve(power, tol=1e-8, accel="cg", maxiter=500)
    under_probe = box((0.032 - size, 0.03 - size, 0.019 - size), (0.032 + size, 0.03 + size, 1))
    return rise[number[under_probe]].mean() - 1.2 * 2e-5 / (0.07 * 0.044)


def weld_pass(fineness):
    """The root's temperature at 1 s, by explicit finite volumes for the enthalpy, round the nodes of a grid."""
    size = 1e-3 / (1 + fineness)
    axes = [np.linspace(0, end, round(end / size) + 1) for end in (0.03, 0.018, 0.005)]
    widths = np.ix_(*(np.r_[size / 2, np.full(len(axis) - 2, size), size / 2] for axis in axes))
    x, y, z = np.ix_(*axes)
    volumes, levels = widths[0] * widths[1] * widths[2], np.arange(0, 3000.0)
    liquid = np.clip((levels + 0.5 - 1450) / 60, 0, 1)
    k = (1 - liquid) * np.interp(levels + 0.5, [0, 800, 1500], [52, 27, 32]) + liquid * 120
    c = (1 - liquid) * np.interp(levels + 0.5, [0, 700, 1500], [450, 800, 700]) + liquid * 800
    potentials = np.cumsum(k) - k
    enthalpies = 7850 * (np.cumsum(c) - c + 2.6e5 * np.clip((levels - 1450) / 60, 0, 1))
    heat, steps = np.full(volumes.shape, enthalpies[20]), round(7 * 2e-5 / size**2)
    for t in (np.arange(steps) + 0.5) / steps:
        potential, top = np.interp(heat, enthalpies, potentials), np.interp(heat[..., -1], enthalpies, levels)
        arc = np.exp(-(((x - 0.006 - 0.008 * t) / 1.8e-3) ** 2 + (y / 1.5e-3) ** 2 + ((z - 0.005) / 1.2e-3) ** 2) / 2)
        rate = 900 * arc / (arc * volumes).sum()
        for axis, width in enumerate(widths):
            rate += np.diff(np.diff(potential, axis=axis), axis=axis, prepend=0, append=0) / (size * width)
        rate[..., -1] -= (15 * (top - 20) + 0.6 * sigma * ((top + 273.15) ** 4 - 293.15**4)) / (size / 2)
        heat += rate / steps
    return np.interp(heat[round(0.016 / size), 0, 0], enthalpies, levels)


def ablating_nose(fineness):
    """The base's temperature at 15 s, by linear triangles whose nodes move towards the centre, and implicit Euler."""
    radius, step = 0.025, 0.04 / fineness

    def draw(occ):
        occ.intersect([(2, occ.addDisk(0, 0, 0, radius, radius))], [(2, occ.addRectangle(0, 0, 0, 1, 1))])

    start = triangles(1e-3 / fineness, draw)
    angles = np.arctan2(*start.p)
    arc = start.facets_satisfying(lambda x: x.min(axis=0) > 1e-9, boundaries_only=True)
    rim = np.unique(start.facets[:, arc])
    rim = rim[np.argsort(angles[rim])]
    left, speed, T = np.ones(len(rim)), np.zeros(len(rim)), np.full(start.nvertices, 300.0)
    ablating = np.zeros(len(rim), dtype=bool)

    @skfem.BilinearForm
    def transport(u, v, w):
        k = np.interp(w.T, [250, 1500, 3100], [40, 25, 20])
        return w.x[0] * (k * dot(grad(u), grad(v)) + 1800 * 1700 * w.shrinking * dot(w.x, grad(u)) * v)

    for t in np.arange(step / 2, 15, step):
        left -= step * speed
        mesh = skfem.MeshTri(start.p * np.interp(angles, angles[rim], left), start.t)
        basis = skfem.Basis(mesh, skfem.ElementTriP1())
        surface = basis.boundary(arc)
        capacity = skfem.BilinearForm(lambda u, v, w: 1800 * 1700 / step * w.x[0] * u * v).assemble(basis)
        matrix = capacity + transport.assemble(basis, T=T, shrinking=np.interp(angles, angles[rim], speed / left))
        areas = skfem.LinearForm(lambda v, w: w.x[0] * v).assemble(surface)
        flux = 4e7 * np.exp(-((mesh.p[0] / 0.016) ** 2)) * (t < 10) - 0.85 * sigma * (T**4 - 300**4)
        load = capacity @ T + areas * flux
        for _ in range(20):
            T = skfem.solve(*skfem.condense(matrix, load, x=np.full(len(T), 3000.0), D=rim[ablating]))
            surplus = (load - matrix @ T)[rim]
            ablating, before = np.where(ablating, surplus > 0, T[rim] > 3000), ablating
            if (ablating == before).all():
                break
        swept = skfem.LinearForm(lambda v, w: w.x[0] * dot(w.x, w.n) * v).assemble(surface)[rim] / left
        speed = ablating * surplus / (1800 * 2e7 * swept)
    return T[np.argmin(np.hypot(*start.p))]


if __name__ == "__main__":
    models = perforated_plate, thermal_bridge, quenched_part, laser_pulse, cold_plate, weld_pass, ablating_nose
    for model in models:
        if model.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(
                model.__name__,
                *(np.round(model(fineness), 4) for fineness in (1, 2, 3)[: 3 if model is cold_plate else 2]),
                flush=True,
            )
