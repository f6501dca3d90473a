// A prism over an equilateral triangle, in metres.
SetFactory("OpenCASCADE");
side = 0.1;
height = 0.05;
Mesh.MeshSizeMax = 0.0125;

Point(1) = {0, 0, 0};
Point(2) = {side, 0, 0};
Point(3) = {side / 2, side * Sqrt(3) / 2, 0};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 1};
Curve Loop(1) = {1:3};
Plane Surface(1) = {1};
made[] = Extrude {0, 0, height} { Surface{1}; };

Physical Volume("body") = {made[1]};
Physical Surface("bottom") = {1};
Physical Surface("top") = {made[0]};
Physical Surface("sides") = {made[{2:4}]};
