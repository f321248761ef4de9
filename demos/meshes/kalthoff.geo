// The upper half of the plate of Kalthoff and Winkler, in quadrilaterals. Lengths are in metres.
// Remesh with: gmsh -2 kalthoff.geo
// and the mesh of --small: gmsh -2 kalthoff.geo -clscale 3 -o kalthoff_coarse.msh
side = 0.1;
tip_x = 0.05;
tip_y = 0.025;
notch_width = 0.0005;
fine = 0.0004;
coarse = 0.002;

Point(1) = {0, 0, 0};
Point(2) = {side, 0, 0};
Point(3) = {side, side, 0};
Point(4) = {0, side, 0};
Point(5) = {0, tip_y + notch_width / 2, 0};
Point(6) = {tip_x - notch_width / 2, tip_y + notch_width / 2, 0};
Point(7) = {tip_x, tip_y, 0};
Point(8) = {tip_x - notch_width / 2, tip_y - notch_width / 2, 0};
Point(9) = {0, tip_y - notch_width / 2, 0};
For k In {1:9}
  Line(k) = {k, k % 9 + 1};
EndFor
Curve Loop(1) = {1:9};
Plane Surface(1) = {1};

// Cells are fine in the fan from 50 to 90 degrees above the tip, and in a margin around it.
// They are unstructured, so that no mesh line guides the crack.
angle = 50 * Pi / 180;
distance = Sprintf("max(max(%g - x, %g - y), (x - %g) * %g - (y - %g) * %g)",
                   tip_x, tip_y, tip_x, Sin(angle), tip_y, Cos(angle));
Field[1] = MathEval;
Field[1].F = StrCat(Sprintf("min(%g, %g + 0.25 * max(0, ", coarse, fine), distance, " - 0.005))");
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;
Recombine Surface{1};
Mesh.Smoothing = 5;

Physical Surface("plate", 1) = {1};
Physical Curve("impact", 11) = {9};
Physical Curve("symmetry", 12) = {1};
Mesh.Binary = 1;
