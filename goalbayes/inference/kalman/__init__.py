"""Kalman filtering and smoothing of a modal system with autoregressive inputs.

The posterior is exact, and its cost is linear in the length of the record. Three ideas carry it:

- The covariance is held as a root with few rows, so that precise readings lose no accuracy
  (`loops`). The smoother and the draws go back through the same white noise (`smoothing`).
- Constants that keep acting stay out of the root. They are carried as further means and solved for
  in square-root information form (`sweep`). The root then settles on a regular record, and its
  gains are reused.
- Any number of steps between two readings is one move (`dynamics`, `schedule`), so that the cost
  follows the rows, whatever the clock.

`streaming` runs the same filter a row at a time. `model` defines the system and what can be asked
of it. Only NumPy and SciPy are needed. The inner loops are compiled if there is a C compiler.
"""

from goalbayes.inference.kalman.interface import Smoother
from goalbayes.inference.kalman.modal import ModalSmoother
from goalbayes.inference.kalman.model import Answer, Outputs, Query, Record, Smoothed, StateSpace
from goalbayes.inference.kalman.streaming import Belief, Filter, RowUpdate

__all__ = [
    "Answer",
    "Belief",
    "Filter",
    "ModalSmoother",
    "Outputs",
    "Query",
    "Record",
    "RowUpdate",
    "Smoothed",
    "Smoother",
    "StateSpace",
]
