"""Check the input, estimate what is left open, walk channels, slices and tiles, and assemble the result."""

from .blocks import BlockResult, WarmStart
from .costs import Cost, cost
from .estimates import resolve
from .explore import Residuals, residuals, sweep
from .job import Job, plan
from .run import iterate, restore
from .series import restore_block
from .tiles import Block
from .verdict import merge_notes

__all__ = [
    "Block",
    "BlockResult",
    "Cost",
    "Job",
    "Residuals",
    "WarmStart",
    "cost",
    "iterate",
    "merge_notes",
    "plan",
    "residuals",
    "resolve",
    "restore",
    "restore_block",
    "sweep",
]
