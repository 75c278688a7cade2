"""Read a table of numbers, as programs, instruments and people save it.

The text is cut into rows (`rows`), the one block of numbers is told from what surrounds it
(`block`), its columns get their names and units (`header`), and the cells of those that are asked
for are read (`cells`). That is `read_table`, which knows nothing of what the columns mean.
`read_profile` chooses x and h among them. A step that finds two readings refuses the file, and
names the line and the option that would settle it.
"""

from kpzsolve._table.profile import read_profile
from kpzsolve._table.table import Table, read_table

__all__ = ["Table", "read_profile", "read_table"]
