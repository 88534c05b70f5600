"""The reduced model of the state-space route, and its exact posterior for a record."""
