"""Graphs: their plan, and the quantities that only they have.

    plan        the elimination without subtraction, as a `Plan`
    planning    its pattern, and its sparse and dense tables, on the host
    ties        the sweeps of a graph whose hubs are split into copies
    grounding   the same sweeps with some vertices merged into a ground
    pairs       resistances between any two vertices
    totals      sums of those over all pairs

`pairs` and `totals` take a graph's `System` with any plan. They are exact where that is a `GraphPlan`.
"""
