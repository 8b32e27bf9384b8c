"""Graphs, by elimination without subtraction.

Eliminating vertex k, with conductances c to its later neighbours, takes the pivot d = Σ c and the shares
p = c / d, and adds c_i p_j between the neighbours i and j. Going back to a later vertex x, with t = p R,

    r(k, x) = 1/d + t_x − ½ p·t.

The subtracted term is at most the number of neighbours times the result, whatever the weights. Voltages go
back in the same way: v(k, x) = y/d + (p V)_x, where y is the current that reached k.

`sweeps` is the interface, on which `plan` and `grounding` build the quantities. It is met by `tiled`, and by `staged`
with its loops `columns`, `panels` and `root` on `blocks` and `cropping`. `planning` chooses on the host.
"""
