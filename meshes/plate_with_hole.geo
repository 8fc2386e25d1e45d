// A 40 x 20 plate with a central hole 8 across. Mesh it with: gmsh -2 plate_with_hole.geo
length = 40;
width = 20;
radius = 4;
coarse = 2;
fine = 0.8;

Point(1) = {0, 0, 0, coarse};
Point(2) = {length, 0, 0, coarse};
Point(3) = {length, width, 0, coarse};
Point(4) = {0, width, 0, coarse};
Point(5) = {length / 2, width / 2, 0, fine};
Point(6) = {length / 2 + radius, width / 2, 0, fine};
Point(7) = {length / 2 - radius, width / 2, 0, fine};

Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};
Circle(5) = {6, 5, 7};
Circle(6) = {7, 5, 6};
Curve Loop(1) = {1, 2, 3, 4};
Curve Loop(2) = {5, 6};
Plane Surface(1) = {1, 2};

Physical Curve("fixed_end", 1) = {4};
Physical Curve("pulled_end", 2) = {2};
Physical Curve("sides", 3) = {1, 3};
Physical Curve("hole", 4) = {5, 6};
Physical Surface("plate", 5) = {1};
