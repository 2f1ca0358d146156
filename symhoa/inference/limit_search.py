"""Names that have moved."""

from symhoa.inference.limit_walk import End
from symhoa.inference.limit_walk import walk_to_limits as find_limits

__all__ = ["End", "find_limits"]
