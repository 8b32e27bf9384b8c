"""The sweeps in plain JAX, for any device: a few loops called stages, each step of which takes many padded panels.

stage             what all stages share: the flat array, and the loop over it
levels            stages of single columns, for both rules
graph_panels      stages of wider panels under the graph rule
root              the dense block at the top, under the graph rule
cholesky_root     a shortcut through that root for a GPU, by Cholesky in float64
blocks            the graph rule on dense blocks, which panels and roots are made of
leaves            its loops over single rows
cholesky_panels   wider panels and the root under the LDL rule, where Cholesky does the dense work
sweeps            the stages in a row, behind the interface of all sweeps
dense             a root alone, which needs no analysis
"""
