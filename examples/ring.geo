// A hollow ring, in curved tetrahedra. Mesh it with: gmsh -3 ring.geo
SetFactory("OpenCASCADE");
Torus(1) = {0, 0, 0, 2, 1};
Physical Volume("cavity") = {1};
Mesh.MeshSizeMin = 0.6;
Mesh.MeshSizeMax = 0.6;
Mesh.ElementOrder = 2;
Mesh.HighOrderOptimize = 1;
Mesh.Binary = 1;
