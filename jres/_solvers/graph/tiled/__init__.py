"""The sweeps as native loops over small square tiles, which is how a CPU runs them.

Vertices go in groups of 1, 4 or 8. A group has a tile for each later group that it borders, with rows for that group's
vertices and columns for its own. Fill then lands on whole tiles, and no loop is padded.

On the device: `pattern` (the tables), `arithmetic` (on single tiles), `loops` and `sweeps`.
On the host: `grouping`, or `small` for many small graphs at once, and then `tables`.
"""
