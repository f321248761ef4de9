// A plate with a central hole, in quadrilaterals. Lengths are in metres.
// Remesh with: gmsh -2 plate_with_hole.geo
length = 0.2;
height = 0.1;
radius = 0.015;
cells_across = 48;
cells_from_hole = 24;
cells_along_wing = 32;

// Four blocks ring the hole and one fills each wing, which keeps all cells well shaped.
x = length / 2;
y = height / 2;
d = radius / Sqrt(2);
Point(1) = {x - y, 0, 0};
Point(2) = {x + y, 0, 0};
Point(3) = {x + y, height, 0};
Point(4) = {x - y, height, 0};
Point(5) = {x - d, y - d, 0};
Point(6) = {x + d, y - d, 0};
Point(7) = {x + d, y + d, 0};
Point(8) = {x - d, y + d, 0};
Point(9) = {x, y, 0};
Point(10) = {0, 0, 0};
Point(11) = {0, height, 0};
Point(12) = {length, 0, 0};
Point(13) = {length, height, 0};

For k In {1:4}
  next = k % 4 + 1;
  Line(k) = {k, next};
  Circle(4 + k) = {4 + k, 9, 4 + next};
  Line(8 + k) = {4 + k, k};
EndFor
For k In {1:4}
  Curve Loop(k) = {k, -(9 + k % 4), -(4 + k), 8 + k};
  Plane Surface(k) = {k};
EndFor
Line(13) = {4, 11};
Line(14) = {11, 10};
Line(15) = {10, 1};
Line(16) = {2, 12};
Line(17) = {12, 13};
Line(18) = {13, 3};
Curve Loop(5) = {13, 14, 15, -4};
Plane Surface(5) = {5};
Curve Loop(6) = {16, 17, 18, -2};
Plane Surface(6) = {6};

Transfinite Curve{1:8, 14, 17} = cells_across + 1;
Transfinite Curve{9:12} = cells_from_hole + 1 Using Progression 1.04;
Transfinite Curve{13, 15, 16, 18} = cells_along_wing + 1;
Transfinite Surface{1:6};
Recombine Surface{1:6};

Physical Surface("plate", 1) = {1:6};
Physical Curve("left", 11) = {14};
Physical Curve("right", 12) = {17};
Physical Curve("bottom", 13) = {15, 1, 16};
Physical Curve("top", 14) = {18, 3, 13};
Physical Curve("hole", 15) = {5:8};
Mesh.Binary = 1;
