"""Angles from files as people save them.

`read` joins the steps: `source` turns bytes into text, `rows` splits text and
workbooks, `layout` and `table` find the table, `columns` chooses among its columns,
`grammar` and `cells` parse them, `sectors` lays counts on the circle, and `assemble`
builds the result. Nothing here imports JAX, and pandas and openpyxl are imported only
when a file is read.
"""

from .data import AngleData
from .messages import ReadError
from .read import read_angles

__all__ = ["AngleData", "ReadError", "read_angles"]
