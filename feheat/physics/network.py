"""What the streams of a case carry. A stream takes from those upstream whatever it does not give itself."""

from collections.abc import Iterator

import numpy as np

from feheat.errors import InputError
from feheat.model.case import Case, values_in
from feheat.model.correlations import Correlation
from feheat.model.values import Value
from feheat.physics.fluids import Fluid, fluid_at

_ROOM = 293.15


def upstream(case: Case, name: str) -> list[str]:
    """Return this node or stream and all that feed it, the nearest first."""
    names = [name]
    for known in names:
        feeders = case.streams[known].feeders if known in case.streams else ()
        names += [feeder for feeder in feeders if feeder not in names]
    return names


def entry_temperature(case: Case, name: str) -> float:
    """Return the temperature with which the fluid of a node or a stream starts, as far as the case tells it."""
    names = upstream(case, name)
    nodes = [case.nodes[known] for known in names if known in case.nodes]
    given = (*(case.streams[n].inlet for n in names if n in case.streams), *(node.temperature for node in nodes))
    known = [float(value()) for value in values_in(given)] + [n.initial for n in nodes if n.initial is not None]
    known = known or [value.constant for value in values_in(case.initial) if value.constant is not None]
    return float(np.mean(known)) if known else float(case.degrees.from_kelvin(_ROOM))


def fluid_of(case: Case, name: str) -> Fluid | None:
    """Return the fluid of a stream: its own, or the one that all the streams that feed it have."""
    streams = [case.streams[known] for known in upstream(case, name) if known in case.streams]
    named = [stream for stream in streams if stream.fluid or stream.specific_heat]
    if not named or not named[0].fluid or not (streams[0].fluid or all(s.fluid == named[0].fluid for s in named)):
        return None
    kelvin = case.degrees.to_kelvin(entry_temperature(case, name))
    return fluid_at(named[0].fluid, named[0].pressure, kelvin, f"streams.{name}.fluid")


def flow_of(case: Case, name: str, seen: tuple[str, ...] = ()) -> tuple[Value, Value]:
    """Return a stream's mass flow, and its capacity rate: the heat that it carries per second and degree."""
    stream = case.streams[name]
    specific_heat = stream.specific_heat
    if specific_heat is None and stream.fluid and (fluid := fluid_of(case, name)):
        kelvin = case.degrees.to_kelvin(entry_temperature(case, name))
        specific_heat = float(fluid(kelvin).specific_heat) * case.degrees.kelvins
    if stream.mass_flow and specific_heat:
        return stream.mass_flow, stream.mass_flow * specific_heat
    if name in seen or not stream.feeders or stream.feeders[0] in case.nodes:
        missing = "mass_flow" if stream.mass_flow is None else "specific_heat or fluid"
        raise InputError(f"streams.{name} needs {missing}, because no stream that feeds it gives that.")
    flows = [flow_of(case, feeder, (*seen, name)) for feeder in stream.feeders]
    mass, rate = (sum(parts[1:], parts[0]) for parts in zip(*flows, strict=True))
    if specific_heat or stream.mass_flow:
        mixed = specific_heat or _mixed_specific_heat(mass, rate, name)
        return stream.mass_flow or mass, (stream.mass_flow or mass) * mixed
    return mass, rate


def _mixed_specific_heat(mass: Value, rate: Value, name: str) -> float:
    times = np.append(0, np.geomspace(1e-3, 1e8, 400))
    masses, rates = np.broadcast_arrays(mass(t=times), rate(t=times), times)[:2]
    ratios = rates[masses > 0] / masses[masses > 0]
    if not len(ratios) or np.ptp(ratios) > 1e-3 * ratios[0]:
        raise InputError(f"streams.{name} needs specific_heat, because the streams that feed it give no constant one.")
    return float(ratios[0])


def correlations_on(case: Case, name: str) -> Iterator[Correlation]:
    """Yield the correlations of the faces that a stream passes."""
    for boundary in case.boundaries.values():
        if (film := boundary.convection) and film.to == name and isinstance(film.h, Correlation):
            yield film.h
