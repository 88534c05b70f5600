"""The theory of goal-oriented inference on abstract operators: no mesh, file or config."""
