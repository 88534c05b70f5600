"""From the content of a mesh file to a checked mesh with names. It runs on one rank."""
