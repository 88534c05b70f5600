"""The paper's forward map without time stepping."""
