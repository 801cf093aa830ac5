"""A problem's arguments on a refinement of its mesh."""

from dataclasses import replace

from ymhybrid.discrete.data import Data, holds_ufl, on_mesh
from ymhybrid.discrete.discretisation import Arguments, Discretisation
from ymhybrid.discrete.materials import Material
from ymhybrid.discrete.natural_boundary import ChosenFacets
from ymhybrid.meshes.refinement.forest import Forest


def arguments_on(forest: Forest, first: Discretisation) -> Arguments:
    """Return the arguments of the `first` discretisation, for the forest's cells. Collective."""

    def followed(name: str, data: Data, material: Material) -> Data:
        """A function is sampled again on the finer cells, and constants are inherited."""
        if callable(data) or holds_ufl(data):
            return on_mesh(name, data, forest.first.mesh, forest.cells.mesh)
        return Material(forest.from_roots(material.modes), 0)

    given = first.arguments
    return replace(
        given,
        epsilon=followed("epsilon", given.epsilon, first.epsilon),
        mu=followed("mu", given.mu, first.mu_inverse),
        natural=ChosenFacets(forest.from_root_facets(first.natural)),
    )
