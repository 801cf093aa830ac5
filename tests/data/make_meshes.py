"""Regenerates the meshes here: `uv run --with gmsh python tests/data/make_meshes.py`.

They are kept, so that the tests need neither Gmsh nor the graphics libraries that it links to.
Those in gallery/ are single saves from Gmsh, and are not made here.
"""

from contextlib import contextmanager
from pathlib import Path

import gmsh
import meshio
import numpy as np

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


def save(name, version=4.1, binary=False, **options):
    options |= {"MshFileVersion": version, "Binary": binary}
    for option, value in options.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.write(str(Path(__file__).parent / f"{name}.msh"))
    for option in options:
        gmsh.option.setNumber(f"Mesh.{option}", 0)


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
    save("plate-some-groups", SaveAll=1)
    gmsh.model.addPhysicalGroup(2, [1, 2], 7, "whole plate")
    gmsh.model.addPhysicalGroup(0, [1], 3, "corner")
    for version in (2.2, 4.1):
        save(f"plate-{version}", version)
        save(f"plate-{version}-binary", version, binary=True)
        save(f"plate-{version}-parametric", version, binary=True, SaveParametric=1)
    save("plate-4.0", 4.0, SaveParametric=1)
    tags = gmsh.model.mesh.getNodes()[0]
    gmsh.model.mesh.renumberNodes(tags, 1000 - 7 * tags)
    save("plate-gaps")
    tags = gmsh.model.mesh.getNodes()[0]
    gmsh.model.mesh.renumberNodes(tags, 2**60 + tags**3)
    save("plate-huge-tags")
    save("plate-huge-tags-binary", binary=True)

with model(0.5, PartitionCreateGhostCells=1) as mesh:
    plate()
    mesh()
    gmsh.model.addPhysicalGroup(2, [2], 1, "glass")
    gmsh.model.addPhysicalGroup(2, [1, 2], 7, "whole plate")
    gmsh.model.addPhysicalGroup(1, at_x0(1), 1, "inlet")
    gmsh.model.mesh.partition(2)
    for version in (2.2, 4.1):
        save(f"plate-{version}-partitioned", version, binary=True)
        save(f"part-{version}", version, PartitionSplitMeshFiles=1)
        Path(__file__).with_name(f"part-{version}_2.msh").unlink()

here = Path(__file__).parent
for form in ("HDF", "XML"):
    plate_mesh = meshio.read(here / "plate-2.2.msh")
    meshio.xdmf.write(here / f"plate-{form.lower()}.xdmf", plate_mesh, data_format=form)

# Some of its quadrilaterals have two edges on the circle.
with model(0.3, RecombineAll=1, ElementOrder=3) as mesh:
    occ.addDisk(0, 0, 0, 0.55, 0.55)
    mesh()
    save("blunt-corners", binary=True)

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

# One cell of each shape, side by side, raised to each order and then bent. Each is a group.
CORNERS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (2, 0, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1)]
CORNERS += [(0, 1, 1), (2, 0, 1), (0.5, -1, 0.5), (1.3, 0.3, 2)]
CELLS = {
    2: {"Quadrangle": [1, 2, 3, 4], "Triangle": [2, 5, 3]},
    3: {
        "Hexahedron": [1, 2, 3, 4, 6, 7, 8, 9],
        "Prism": [2, 5, 3, 7, 10, 8],
        "Pyramid": [1, 2, 7, 6, 11],
        "Tetrahedron": [7, 10, 8, 12],
    },
}
for dim, cells in CELLS.items():
    for order, incomplete in [(1, 0), (2, 0), (2, 1), (3, 0), (3, 1), (4, 0), (4, 1)]:
        with model(1, SecondOrderIncomplete=incomplete):
            for name, nodes in cells.items():
                entity = gmsh.model.addDiscreteEntity(dim)
                if entity == 1:
                    gmsh.model.mesh.addNodes(dim, 1, range(1, 13), np.ravel(CORNERS))
                kind = gmsh.model.mesh.getElementType(name, 1)
                gmsh.model.mesh.addElementsByType(entity, kind, [], nodes)
                gmsh.model.addPhysicalGroup(dim, [entity], name=name.lower())
            gmsh.model.mesh.setOrder(order)
            for tag in gmsh.model.mesh.getNodes()[0] if order > 1 else ():
                x, y, z = gmsh.model.mesh.getNode(tag)[0]
                gmsh.model.mesh.setNode(tag, [x + y**2 / 5, y + z**2 / 5, z], [])
            save(f"orders/{dim}d-{order}{'-incomplete' * incomplete}", binary=True)


def side(axis, position):
    boxes = {tag: gmsh.model.getBoundingBox(2, tag) for _, tag in gmsh.model.getEntities(2)}
    return [tag for tag, box in boxes.items() if np.allclose(box[axis::3], position, atol=1e-3)]


def join(*axes, turned=False):
    """Opposite sides of [0, π]³. The first may be turned by a half-turn about its centre."""
    occ.synchronize()
    for axis in axes:
        matrix = np.eye(4)
        matrix[axis, 3] = np.pi
        if turned:
            matrix[1:3] = [[0, -1, 0, np.pi], [0, 0, -1, np.pi]]
        gmsh.model.mesh.setPeriodic(2, side(axis, np.pi), side(axis, 0), matrix.ravel())


for name, size in {"cube": 0.8, "coarse": 2}.items():
    with model(size, dim=3) as mesh:
        occ.addBox(0, 0, 0, *[np.pi] * 3)
        join(0, 1, 2)
        mesh()
        save(f"periodic-{name}", 2.2)

# Gmsh lists no pairs of nodes for transfinite or extruded surfaces.
for name, axes in {"hexahedra": (0, 1, 2), "turned": (0,)}.items():
    with model(1.1, dim=3, ElementOrder=1 + (name == "hexahedra")) as mesh:
        occ.addBox(0, 0, 0, *[np.pi] * 3)
        join(*axes, turned=name == "turned")
        gmsh.model.mesh.setTransfiniteAutomatic()
        mesh()
        gmsh.model.addPhysicalGroup(3, [1])
        save(f"periodic-{name}", binary=True)

for name in ("prisms", "diagonals"):
    with model(1.1, dim=3) as mesh:
        base = (2, occ.addRectangle(0, 0, 0, np.pi, np.pi))
        occ.extrude([base], 0, 0, np.pi, [3], recombine=name == "prisms")
        join(0, 1)
        mesh()
        gmsh.model.addPhysicalGroup(3, [1])
        gmsh.model.addPhysicalGroup(
            2, [side(a, x)[0] for a in (0, 1) for x in (0, np.pi)], name="seams"
        )
        gmsh.model.addPhysicalGroup(2, side(2, 0), name="floor")
        save(f"periodic-{name}", 2.2)

with model(0.5) as mesh:
    geo = gmsh.model.geo
    a, b, c = (geo.addPoint(x, y, 0) for x, y in [(0, 0), (2, 0), (0, 2)])
    curves = [geo.addLine(a, b), geo.addCircleArc(b, a, c), geo.addLine(c, a)]
    geo.addPlaneSurface([geo.addCurveLoop(curves)])
    geo.synchronize()
    gmsh.model.mesh.setPeriodic(1, [3], [1], [0, -1, 0, 0, 1, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1])
    mesh()
    save("periodic-sector")
