"""Supernodal factorisation with selected inversion.

On the host: `ordering`, `tree` (supernodes), `schedule` (batches of one shape), `layout` (index tables).
On the device: `stage` (the loops) and `plan`.
"""
