"""Seeded programs of two to four steps on grids that cannot be visited, with answers of their own.

`python -m chains FIRST COUNT [NAME]` runs COUNT cases of each family, and prints their tallies as JSON.
"""

from .families import FAMILIES
from .trial import Trial, run

__all__ = ["FAMILIES", "Trial", "run"]
