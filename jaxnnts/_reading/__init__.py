"""Angles from files as people save them.

`read` joins the steps: `source` turns bytes into text, `rows` and `workbook` split it,
`layout`, `body` and `table` find the table, `conditions` and `columns`
choose from it, `grammar`, `bulk`, `times` and `cells` parse it, `sectors` lays counts
on the circle, `doubts` tells what looks wrong, and `assemble` builds the result.
`exposure` reads the command's second file.
Nothing here imports JAX, and the `files` extra is imported only when a file is read.
"""

from .data import AngleData
from .messages import ReadError
from .read import read_angles

__all__ = ["AngleData", "ReadError", "read_angles"]
