"""The heat equation on a small basis, which serves any inputs at any times.

`krylov` finds the basis, and `accuracy` says when it is large enough. `projection` holds the
result, and needs only NumPy and SciPy, so that a saved model can use it.
"""
