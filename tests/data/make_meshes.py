"""Regenerates the meshes here: `uv run --with gmsh python tests/data/make_meshes.py`.

They are kept, so that the tests need neither Gmsh nor the graphics libraries that it links to.
"""

from contextlib import contextmanager
from pathlib import Path

import gmsh
import meshio

occ = gmsh.model.occ


@contextmanager
def model(size, dim=2, **options):
    gmsh.initialize()
    for name, value in {"MeshSizeMin": size, "MeshSizeMax": size, **options}.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.option.setNumber("General.Verbosity", 1)

    def mesh():
        occ.synchronize()
        gmsh.model.mesh.generate(dim)

    yield mesh
    gmsh.finalize()


def save(name, version=4.1, binary=False, everything=False):
    for option, value in {
        "MshFileVersion": version,
        "Binary": binary,
        "SaveAll": everything,
    }.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.write(str(Path(__file__).with_name(f"{name}.msh")))


def plate():
    """[0, 2] × [0, 1], cut at x = 1."""
    occ.fragment([(2, occ.addRectangle(0, 0, 0, 1, 1))], [(2, occ.addRectangle(1, 0, 0, 1, 1))])


def at_x0(dim):
    return [tag for _, tag in gmsh.model.getEntitiesInBoundingBox(-0.1, -9, -9, 0.1, 9, 9, dim)]


with model(0.5) as mesh:
    plate()
    occ.addPoint(5, 5, 1)  # a node that no triangle uses
    mesh()
    save("plate-no-groups")
    save("plate-no-groups-2.2", 2.2)
    gmsh.model.addPhysicalGroup(2, [2], 1, "glass")
    gmsh.model.addPhysicalGroup(1, at_x0(1), 1, "inlet")
    save("plate-some-groups", everything=True)
    gmsh.model.addPhysicalGroup(2, [1, 2], 7, "whole plate")
    gmsh.model.addPhysicalGroup(0, [1], 3, "corner")
    for version in (2.2, 4.1):
        save(f"plate-{version}", version)
        save(f"plate-{version}-binary", version, binary=True)
    tags = gmsh.model.mesh.getNodes()[0]
    gmsh.model.mesh.renumberNodes(tags, 1000 - 7 * tags)
    save("plate-gaps")

here = Path(__file__).parent
for form in ("HDF", "XML"):
    plate_mesh = meshio.read(here / "plate-2.2.msh")
    meshio.xdmf.write(here / f"plate-{form.lower()}.xdmf", plate_mesh, data_format=form)

for name, options in {"quadrilaterals": {"RecombineAll": 1}, "curved": {"ElementOrder": 2}}.items():
    with model(1, **options) as mesh:
        occ.addDisk(0, 0, 0, 1, 1)
        mesh()
        save(name)

with model(0.9) as mesh:
    holes = [(3, occ.addBox(x, 1, -1, 1, 1, 3)) for x in (1, 3)]
    occ.cut([(3, occ.addBox(0, 0, 0, 5, 3, 1))], holes)
    mesh()
    save("genus-2", 2.2)

with model(0.8, dim=3) as mesh:
    occ.addBox(0, 0, 0, 1, 1, 1)
    mesh()
    gmsh.model.addPhysicalGroup(3, [1], 1, "block")
    gmsh.model.addPhysicalGroup(2, at_x0(2), 2, "inlet")
    save("block", binary=True)
