// A 2D plate with a row of four holes, in metres.
SetFactory("OpenCASCADE");
length = 0.2;
width = 0.05;
radius = 0.008;
Mesh.MeshSizeMax = 0.005;
Mesh.MeshSizeFromCurvature = 20;

Rectangle(1) = {0, 0, 0, length, width};
For i In {1:4}
  Disk(1 + i) = {(i - 0.5) * length / 4, width / 2, 0, radius};
EndFor
BooleanDifference(6) = { Surface{1}; Delete; }{ Surface{2:5}; Delete; };

margin = width / 100;
holes[] = Curve In BoundingBox {margin, margin, -margin, length - margin, width - margin, margin};
edges[] = Abs(Boundary { Surface{6}; });
edges[] -= holes[];
Physical Surface("body") = {6};
Physical Curve("holes") = {holes[]};
Physical Curve("edges") = {edges[]};
