// Half of a thick pipe. Mesh it with: gmsh -3 -format msh41 pipe.geo
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 0, 0, 0.8, 1, Pi};
Cylinder(2) = {0, 0, 0, 0, 0, 0.8, 0.5};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
inner() = Surface In BoundingBox{-0.6, -0.1, -0.1, 0.6, 0.6, 0.9};
flat() = Surface In BoundingBox{-1.1, -0.01, -0.1, 1.1, 0.01, 0.9};
flat() += Surface In BoundingBox{-1.1, -0.1, -0.01, 1.1, 1.1, 0.01};
flat() += Surface In BoundingBox{-1.1, -0.1, 0.79, 1.1, 1.1, 0.81};
outer() = Surface{:};
outer() -= {inner(), flat()};
Physical Surface("inner") = inner();
Physical Surface("outer") = outer();
Physical Surface("cuts") = flat();
Physical Volume("pipe") = {3};
Mesh.MeshSizeMax = 0.1;
