// A solid cylinder on the z axis, in metres.
SetFactory("OpenCASCADE");
radius = 0.05;
height = 0.1;
Mesh.MeshSizeMax = 0.015;

Cylinder(1) = {0, 0, 0, 0, 0, height, radius};

Physical Volume("body") = {1};
Physical Surface("outer") = {1};
Physical Surface("top") = {2};
Physical Surface("bottom") = {3};
