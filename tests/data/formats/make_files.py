"""Regenerates the files here, with `gmsh`, `netgen-mesher` and `vtk` installed.

Most are meshes of the folder above, saved again by Gmsh or VTK, whose node orders owe nothing to
meshio's or ours. Those called "cells" hold one curved cell of each shape.
"""

import os
import tempfile
from pathlib import Path

import gmsh
import vtk
from netgen import meshing, occ

os.chdir(Path(__file__).parent)
scratch = tempfile.TemporaryDirectory()


def save(source, *names, without=(), order=1, **options):
    gmsh.initialize()
    gmsh.option.setNumber("General.Verbosity", 1)
    gmsh.open(f"../{source}.msh")
    for tag in without:
        gmsh.model.removePhysicalGroups([(3, tag)])
    if order > 1:
        gmsh.model.mesh.setOrder(order)
    for option, value in options.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    for name in names:
        gmsh.write(name)
    gmsh.finalize()


save("orders/3d-2-incomplete", "cells.inp", "cells.bdf", "cells.med")
save("orders/3d-2-incomplete", "cells.vtk", without=(3,))
save("orders/3d-2", "hexahedron.inp", "hexahedron.med", without=(2, 3, 4))
save("orders/2d-2", "cells-2d.inp", "cells-2d.med")
save("orders/2d-2-incomplete", "cells-2d.bdf", BdfFieldFormat=0)
save("block", "block.inp", "block.med", SaveGroupsOfNodes=1)
save(
    "block",
    "block.bdf",
    "block.mesh",
    "block.su2",
    "block.vtk",
    SaveElementTagType=2,
    BdfFieldFormat=2,
)
save("block", "block-2.mesh", order=2, SaveElementTagType=2)


def grid_of(source, without):
    save(source, f"{scratch.name}/grid.vtk", without=without)
    reader = vtk.vtkUnstructuredGridReader(file_name=f"{scratch.name}/grid.vtk")
    reader.Update()
    return reader.GetOutput()


for name, source, without in [("cells", "3d-2-incomplete", (3,)), ("complete", "3d-2", (3,))]:
    grid = grid_of(f"orders/{source}", without)
    vtk.vtkIOSSWriter(file_name=f"{name}.exo", input_data=grid).Write()
vtk.vtkXMLUnstructuredGridWriter(file_name="complete.vtu", input_data=grid).Write()

# Two boxes side by side, and two rectangles.
left, right = occ.Box((0, 0, 0), (1, 1, 1)), occ.Box((1, 0, 0), (3, 1, 1))
left.mat("glass").faces.Min(occ.X).name = "inlet"
right.mat("thin air")
occ.OCCGeometry(occ.Glue([left, right])).GenerateMesh(maxh=2).Save("boxes.vol.gz")
left, right = occ.Rectangle(1, 1).Face(), occ.MoveTo(1, 0).Rectangle(2, 1).Face()
left.name, right.name, left.edges.Min(occ.X).name = "glass", "thin air", "inlet"
occ.OCCGeometry(occ.Glue([left, right]), dim=2).GenerateMesh(maxh=2).Save("rectangles.vol")

cube = occ.Box((0, 0, 0), (1, 1, 1))
cube.faces.Min(occ.X).Identify(cube.faces.Max(occ.X), "x", occ.IdentificationType.PERIODIC)
occ.OCCGeometry(cube).GenerateMesh(maxh=0.35).Save("periodic.vol.gz")

# Netgen adds the nodes of second order, and then they are bent as those of "cells" are.
CORNERS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (2, 0, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1)]
CORNERS += [(0, 1, 1), (2, 0, 1), (0.5, -1, 0.5), (1.3, 0.3, 2)]
SOLIDS = [[1, 2, 3, 4, 6, 7, 8, 9], [1, 2, 7, 6, 11], [7, 10, 8, 12]]
for name, dim, cells in [("cells", 3, SOLIDS), ("cells-2d", 2, [[1, 2, 3, 4], [2, 5, 3]])]:
    mesh = meshing.Mesh(dim=dim)
    points = [mesh.Add(meshing.MeshPoint(meshing.Pnt(*corner))) for corner in CORNERS]
    mesh.Add(meshing.FaceDescriptor(bc=1, domin=1, surfnr=1))
    for cell in cells:
        kind = meshing.Element3D if dim == 3 else meshing.Element2D
        mesh.Add(kind(1, [points[i - 1] for i in cell]))
    mesh.SecondOrder()
    for point in mesh.Points():
        x, y, z = point.p
        point[0], point[1] = x + y**2 / 5, y + z**2 / 5
    mesh.Save(f"{name}.vol")
