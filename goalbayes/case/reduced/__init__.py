"""The offline stage of the state-space route."""
