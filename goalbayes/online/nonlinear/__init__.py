"""A nonlinear model for one record: its mode, and its tangent there.

The model is a `HeatModel` with a `NonlinearHeat`. Its tangent has the interface of a
`LinearModel`, so the posterior, the parameters and the checks are those of the state-space route.
"""
