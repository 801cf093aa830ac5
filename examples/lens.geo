// A channel with a round lens in it. Mesh it with: gmsh -2 lens.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 6, Pi};
Disk(2) = {2.4, Pi / 2, 0, 1};
BooleanFragments{Surface{1, 2}; Delete;}{}
Physical Surface("glass") = {2};
Physical Surface("air") = {3};
Physical Curve("inlet") = Curve In BoundingBox{-0.1, -0.1, -0.1, 0.1, 4, 0.1};
Mesh.MeshSizeMin = 0.16;
Mesh.MeshSizeMax = 0.16;
