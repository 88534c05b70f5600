"""The paper's pencil on a compression of the forward map, and its online stage."""
