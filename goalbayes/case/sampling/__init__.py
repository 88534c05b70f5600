"""`solver.inference: mcmc`: chains over the parameters, or over a field of conductivity."""
