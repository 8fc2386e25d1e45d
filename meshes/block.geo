// A 20 x 20 x 10 block of tetrahedra. Mesh it with: gmsh -3 block.geo
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 20, 20, 10};
Mesh.MeshSizeMin = 4;
Mesh.MeshSizeMax = 4;

Physical Surface("base", 1) = {5};
Physical Surface("lid", 2) = {6};
Physical Surface("walls", 3) = {1, 2, 3, 4};
Physical Volume("block", 4) = {1};
