"""The heat model in DOLFINx: meshes, time stepping, sensors, the Matérn prior and goals."""
