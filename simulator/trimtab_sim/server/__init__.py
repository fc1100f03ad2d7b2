"""A simulated plant as an OPC UA server."""

from trimtab_sim.server.plant_server import PlantServer

__all__ = ["PlantServer"]
