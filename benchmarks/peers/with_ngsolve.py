"""The problems in NGSolve, with its task manager on."""

import netgen.meshing
import ngsolve as ng
import numpy as np

from feheat.mesh.topology import exterior_sides, side_pairs

SIGMA = 5.670374419e-8


def methods(problem):
    """The likely winner is first, so that the others can be stopped early."""
    iterative = ["jacobi", "bddc", "bddc on h1amg", "h1amg"]
    return ["cholesky", *iterative] if len(problem.probes[0]) == 2 or problem.is_long else [*iterative, "cholesky"]


def prepare(problem):
    """The same cells as a netgen mesh, with a label for each film and contact. This is not timed."""
    mesh = problem.mesh(order=1)
    made = netgen.meshing.Mesh(dim=mesh.dim)
    made.AddPoints(np.pad(mesh.points, ((0, 0), (0, 3 - mesh.dim))))
    zone = np.zeros(mesh.cell_count, dtype=int)
    for index, name in enumerate(problem.conductivity, 1):
        zone[mesh.regions[name]] = index
        nodes = mesh.blocks[0].nodes[mesh.regions[name]]
        nodes = nodes[:, [0, 1, 3, 2]] if mesh.dim == 3 else nodes
        made.AddElements(mesh.dim, made.AddRegion(name, mesh.dim), np.ascontiguousarray(nodes), base=0)

    def add_faces(name, sides, inside, outside=0):
        index = made.AddRegion(name, mesh.dim - 1)
        if mesh.dim == 3:
            made.FaceDescriptor(index).domin, made.FaceDescriptor(index).domout = inside, outside
        made.AddElements(mesh.dim - 1, index, next(mesh.side_blocks(sides))[0].nodes, base=0)

    for number, (faces, _, _) in enumerate(problem.films):
        sides = exterior_sides(mesh) if faces == "*" else np.concatenate([mesh.faces[name] for name in faces])
        for index, name in enumerate(problem.conductivity, 1):
            if (own := zone[sides // 8] == index).any():
                add_faces(f"film{number}_{name}", sides[own], index)
    for first, second, _ in problem.contacts:
        pairs, zones = side_pairs(mesh), [list(problem.conductivity).index(name) + 1 for name in (first, second)]
        add_faces(f"{first}_{second}", pairs[(np.sort(zone[pairs // 8]) == sorted(zones)).all(axis=1), 0], *zones)
    return ng.Mesh(made)


class Model:
    """With contacts each region has a space of its own; otherwise one space serves all."""

    def __init__(self, problem, mesh):
        self.problem, self.mesh = problem, mesh
        names = list(problem.conductivity)
        if problem.contacts:
            self.space = ng.FESpace([ng.Compress(ng.H1(mesh, order=problem.order, definedon=name)) for name in names])
            self.parts = dict(zip(names, zip(*self.space.TnT(), strict=True), strict=True))
        else:
            self.space = ng.H1(mesh, order=problem.order)
            self.parts = dict.fromkeys(names, self.space.TnT())
        self.T = ng.GridFunction(self.space)

    def films(self):
        for number, (_, h, ambient) in enumerate(self.problem.films):
            for name, (u, v) in self.parts.items():
                if f"film{number}_{name}" in self.mesh.GetBoundaries():
                    yield h, ambient, u, v, ng.ds(f"film{number}_{name}")

    def conduction(self, factor=1):
        form = ng.BilinearForm(self.space, symmetric=True)
        for name, (u, v) in self.parts.items():
            k = self.problem.conductivity[name]
            k = ng.CF(tuple(np.diag(k).ravel().tolist()), dims=(3, 3)) if np.ndim(k) else k
            form += (factor * k * ng.grad(u) * ng.grad(v)).Compile() * ng.dx(name)
        for h, _, u, v, faces in self.films():
            form += h * u * v * faces
        for first, second, h in self.problem.contacts:
            (u, v), (p, q) = self.parts[first], self.parts[second]
            form += h * (u - p) * (v - q) * ng.ds(f"{first}_{second}")
        return form

    def with_capacity(self, form, weight):
        for name, (u, v) in self.parts.items():
            form += weight * self.problem.capacity[name] * u * v * ng.dx(name)
        return form

    def load(self, parts):
        form = ng.LinearForm(self.space)
        for part in parts:
            form += part
        return form.Assemble().vec

    def probes(self):
        points = [self.mesh(*point) for point in self.problem.probes]
        if not self.problem.contacts:
            return [self.T(point) for point in points]
        return [sum(component(point) for component in self.T.components) for point in points]


def _inverse(form, method, tolerance):
    """Assembles the form."""
    if method == "cholesky":
        return form.Assemble().mat.Inverse(inverse="sparsecholesky")
    options = {"coarsetype": "h1amg"} if method == "bddc on h1amg" else {}
    preconditioner = ng.Preconditioner(form, "local" if method == "jacobi" else method.split()[0], **options)
    form.Assemble()
    return ng.CGSolver(form.mat, preconditioner.mat, tol=tolerance, maxiter=20_000, printrates=False)


def _steady(model, method):
    """For the rise above the ambient, as feheat does, so that both reduce the same residual by 1e-9."""
    problem = model.problem
    form = model.conduction()
    inverse = _inverse(form, method, 1e-9)
    model.T.vec.data = inverse * model.load(problem.source * v * ng.dx(name) for name, (_, v) in model.parts.items())
    return [np.array(model.probes()) + problem.films[0][2]]


def _intervals(problem, steps):
    """Each one's start, end and steps. Their number falls from steps[0] to steps[1], in inverse ratio to the time."""
    for index, (start, end) in enumerate(zip((0, *problem.times), problem.times, strict=False)):
        yield start, end, max(steps[0] >> index.bit_length(), steps[1])


def _linear_transient(model, method, steps):
    """Two-stage L-stable SDIRK."""
    problem, gamma, answers, operators = model.problem, 1 - 0.5**0.5, [], {}
    stiffness = model.conduction().Assemble().mat
    loads = [(ambient, model.load([h * v * faces])) for h, ambient, _, v, faces in model.films()]
    mass = model.with_capacity(ng.BilinearForm(model.space, symmetric=True), 1).Assemble().mat
    model.T.Set(problem.initial)
    T = model.T.vec
    rhs, first, second = (T.CreateVector() for _ in range(3))

    def set_inflow(t):
        rhs.data = -stiffness * T
        for ambient, vector in loads:
            rhs.data += float(np.interp(t, *ambient.T) if np.ndim(ambient) else ambient) * vector

    for start, end, count in _intervals(problem, steps):
        h = (end - start) / count
        if count not in operators:
            form = model.with_capacity(model.conduction(), 1 / (gamma * h))
            operators[count] = form, _inverse(form, method, 1e-4)
        for t in start + h * np.arange(count):
            set_inflow(t + gamma * h)
            first.data = operators[count][1] * rhs
            T.data += 1 / gamma * first  # the first stage's slope over the whole step, as a guess
            set_inflow(t + h)
            rhs.data -= 1 / (gamma * h) * (mass * first)
            second.data = operators[count][1] * rhs
            T.data += second
        answers.append(model.probes())
    return answers


def _nonlinear_transient(model, method, steps):
    """Variable-step BDF2, linearised about the extrapolated temperature: one assembly and one solve for each step."""
    problem, answers, T = model.problem, [], model.T.vec
    model.T.Set(problem.initial)
    weight = ng.Parameter(1.0)
    form = model.with_capacity(model.conduction(1 + problem.slope * model.T), weight)
    load = ng.LinearForm(model.space)
    for h, ambient, u, v, faces in model.films():
        kelvin = model.T + 273.15
        slope = 4 * problem.emissivity * SIGMA * kelvin * kelvin * kelvin
        form += (slope * u * v).Compile() * faces
        inflow = problem.emissivity * SIGMA * (ambient + 273.15) ** 4 - slope * kelvin / 4
        load += ((h * ambient + inflow + slope * model.T) * v).Compile() * faces
    mass = model.with_capacity(ng.BilinearForm(model.space, symmetric=True), 1).Assemble().mat
    inverse = _inverse(form, method, 1e-4)
    old, change, rhs, last = T.CreateVector(), T.CreateVector(), T.CreateVector(), np.inf
    change[:] = 0
    for start, end, count in _intervals(problem, steps):
        grid = np.linspace(0, 1, count + 1) ** (1 if start else 2)
        for h in (end - start) * np.diff(grid):
            ratio, last = h / last, h
            old.data = T
            T.data += ratio * change
            weight.Set((1 + 2 * ratio) / (1 + ratio) / h)
            form.Assemble()
            inverse = form.mat.Inverse(inverse="sparsecholesky") if method == "cholesky" else inverse
            change *= ratio**2 / (1 + ratio) / h
            change.data += weight.Get() * old
            rhs.data = load.Assemble().vec + mass * change - form.mat * T
            T.data += inverse * rhs
            change.data = T - old
        answers.append(model.probes())
    return answers


def solve(problem, mesh, method, steps=None):
    """The probes' temperatures at each reported time."""
    with ng.TaskManager():
        model = Model(problem, mesh)
        if not problem.times:
            return _steady(model, method)
        return (_nonlinear_transient if problem.emissivity else _linear_transient)(model, method, steps)
