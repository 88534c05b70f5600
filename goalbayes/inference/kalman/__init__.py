"""Kalman filtering and smoothing of a modal system with autoregressive inputs.

The posterior is exact, and its cost is linear in the length of the record. Three ideas carry it:

- Consecutive readings are taken together as one observation (`plan`), so that the work is done
  in matrix products, whatever the spacing and the gaps.
- Unknown constants stay out of the covariance. They are carried as columns of the mean and solved
  for in square-root information form, as in de Jong's augmented filter (`filtering`, `constants`).
  The covariance then settles on a regular record, and its gains are reused.
- The modified Bryson–Frazier smoother inverts no covariance of the state (`smoothing`).

`streaming` runs the same filter a row at a time. `model` defines the system and what can be asked
of it. Only NumPy and SciPy are needed.
"""

from goalbayes.inference.kalman.answers import smooth
from goalbayes.inference.kalman.checks import innovations, predictive, regress
from goalbayes.inference.kalman.cross_validation import leave_one_out
from goalbayes.inference.kalman.drawing import draw
from goalbayes.inference.kalman.filtering import log_evidence
from goalbayes.inference.kalman.interface import Smoother
from goalbayes.inference.kalman.modal import ModalSmoother
from goalbayes.inference.kalman.model import Answer, Outputs, Query, Record, Smoothed, StateSpace
from goalbayes.inference.kalman.response import known_response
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
    "draw",
    "innovations",
    "known_response",
    "leave_one_out",
    "log_evidence",
    "predictive",
    "regress",
    "smooth",
]
