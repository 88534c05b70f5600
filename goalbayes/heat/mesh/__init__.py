"""Meshes with named regions and boundaries, split over the ranks."""

from goalbayes.heat.mesh.bodies import Body
from goalbayes.heat.mesh.contacts import split_at_contacts
from goalbayes.heat.mesh.domain import Domain, WholeMesh
from goalbayes.heat.mesh.files import file_domain
from goalbayes.heat.mesh.grid import Slab, StackGrid
from goalbayes.heat.mesh.layered import layered_domain
from goalbayes.heat.mesh.nesting import ids_in_refinement
from goalbayes.heat.mesh.room import regions_at, room_to_move

__all__ = [
    "Body",
    "Domain",
    "Slab",
    "StackGrid",
    "WholeMesh",
    "file_domain",
    "ids_in_refinement",
    "layered_domain",
    "regions_at",
    "room_to_move",
    "split_at_contacts",
]
