// A CPU, a layer of thermal paste and a heat sink with five fins. Millimetres; y is up.
// gmsh -3 finned_sink.geo
SetFactory("OpenCASCADE");

side = 30;  base = 4;
cpu_side = 16;  cpu_height = 2;  paste = 0.5;
fins = 5;  fin_width = 2;  fin_height = 14;
fine = 1.3;  coarse = 2.7;  // cell sizes at the CPU and at the fins' tips

margin = (side - cpu_side) / 2;
floor = cpu_height + paste;
Box(1) = {margin, 0, margin, cpu_side, cpu_height, cpu_side};
Box(2) = {margin, cpu_height, margin, cpu_side, paste, cpu_side};
Box(3) = {0, floor, 0, side, base, side};
For i In {0 : fins - 1}
  Box(10 + i) = {i * (side - fin_width) / (fins - 1), floor + base, 0, fin_width, fin_height, side};
EndFor
BooleanUnion(4) = { Volume{3}; Delete; }{ Volume{10 : 9 + fins}; Delete; };
// The three solids must share the nodes of the faces where they touch.
BooleanFragments{ Volume{1, 2, 4}; Delete; }{}

Physical Volume("cpu", 1) = {1};
Physical Volume("paste", 2) = {2};
Physical Volume("sink", 3) = {4};

e = 0.01;
outer() = Abs(CombinedBoundary{ Volume{1, 2, 4}; });
bottom() = Surface In BoundingBox{-e, -e, -e, side + e, e, side + e};
top() = Surface In BoundingBox{-e, cpu_height - e, -e, side + e, cpu_height + e, side + e};
below() = Surface In BoundingBox{-e, -e, -e, side + e, floor + e, side + e};
cooled() = outer();
cooled() -= below();
Physical Surface("cpu bottom", 11) = bottom();
Physical Surface("cpu top", 12) = top();
Physical Surface("fins", 13) = cooled();

MeshSize{ PointsOf{ Volume{4}; } } = coarse;
MeshSize{ PointsOf{ Volume{1, 2}; } } = fine;
Mesh.MshFileVersion = 4.1;
