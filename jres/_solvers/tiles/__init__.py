"""A sparse factor as small square tiles, for kernels to loop over.

Rows go in groups of 1, 4 or 8. A group has a tile for each later group that it borders, with rows for that group and
columns for its own. Fill then lands on whole tiles, and no loop is padded.

The order comes from `grouping`, or from `small` for many small graphs at once. `tables` makes it a `pattern`.
"""
