"""The mesh's error in what sensors and goals see of the loads, and a mesh that makes it small."""
