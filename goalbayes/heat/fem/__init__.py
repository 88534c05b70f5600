"""The finite elements: forms, matrices, loads, point values and Matérn fields."""
