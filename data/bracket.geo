// An angle bracket with a bolt hole. Mesh it with: gmsh -2 -bin -o bracket.stl bracket.geo
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 2, 1, 1.2};
Box(2) = {0.4, -1, 0.4, 2, 3, 2};
Cylinder(3) = {1.3, 0.5, -1, 0, 0, 3, 0.25};
BooleanDifference{Volume{1}; Delete;}{Volume{2, 3}; Delete;}
Mesh.MeshSizeFromCurvature = 32;
Mesh.MeshSizeExtendFromBoundary = 0;
