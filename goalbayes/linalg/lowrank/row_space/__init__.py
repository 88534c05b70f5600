"""The orthogonal projector Π onto the row space of the whitened goal O S, of shape (p, m).

explicit    Few rows, which are orthonormalised.
disjoint    Sparse rows that are orthogonal already.
region      Nodes of a Markov field, by solves of second order.
sampled     Many rows whose singular values fall, as those of a later field do.
implicit    Any others, by least squares.
"""

from goalbayes.linalg.lowrank.row_space.base import RowSpace
from goalbayes.linalg.lowrank.row_space.choice import row_space_of

__all__ = ["RowSpace", "row_space_of"]
