"""How much of the diffuse radiation that leaves each face reaches each other one."""

from feheat.mesh.view_factors.exchange import ExchangeAreas, exchange_areas

__all__ = ["ExchangeAreas", "exchange_areas"]
