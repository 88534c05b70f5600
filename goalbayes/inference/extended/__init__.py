"""The smoother for a tangent: dynamics that are dense, and vary in time."""
