"""Supernodal factorisation with selected inversion.

On the host: `tree` (order and supernodes), `schedule` (batches of one shape), `layout` (index tables).
On the device: `plan`.
"""
