// A 2D wall of three layers along x, in metres.
SetFactory("OpenCASCADE");
height = 0.5;
Mesh.MeshSizeMax = 0.015;

Rectangle(1) = {0, 0, 0, 0.015, height};
Rectangle(2) = {0.015, 0, 0, 0.085, height};
Rectangle(3) = {0.1, 0, 0, 0.1, height};
Coherence; // the layers share their edges

margin = 1e-4;
Physical Surface("plaster") = {1};
Physical Surface("insulation") = {2};
Physical Surface("brick") = {3};
Physical Curve("inner") = Curve In BoundingBox {-margin, -margin, -margin, margin, height + margin, margin};
Physical Curve("outer") = Curve In BoundingBox {0.2 - margin, -margin, -margin, 0.2 + margin, height + margin, margin};
