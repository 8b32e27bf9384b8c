"""Stages of levels for a batch of different large matrices.

Every member pays for the widest step and the longest border that any member needs at that point. So the members are
lined up from the end of their elimination, where all have their long borders, and a small member starts late.
"""

from typing import NamedTuple

import numpy as np

from .costs import Costs
from .pattern import Indices, Pattern, places_in_runs, run_starts
from .schedule import Schedule, StageShape
from .supernodes import Supernodes
from .tree import depths

_MOST_CUTS = 128
"""A stage starts at one of this many evenly spaced steps, which keeps the search for stages short."""


class _Demand(NamedTuple):
    """What the members need at each step, counted from the last step backwards."""

    step_of_column: Indices
    place_of_column: Indices
    """Among its member's columns in that step."""
    columns: Indices
    border: Indices


def batch_schedule(pattern: Pattern, tree: Supernodes, costs: Costs) -> Schedule:
    """A step takes a whole level of each member's tree."""
    demand = _demand(pattern, tree)
    return _placed(tree, demand, _cheapest_stages(demand, costs))


def _demand(pattern: Pattern, tree: Supernodes) -> _Demand:
    member = pattern.member_of_row
    step = depths(tree.parent)
    steps = int(step.max(initial=0)) + 1
    member_and_step = member * steps + step
    counts = np.bincount(member_and_step, minlength=pattern.members * steps)
    place = np.empty_like(step)
    place[np.argsort(member_and_step, kind="stable")] = places_in_runs(counts)
    border = np.zeros(steps, int)
    np.maximum.at(border, step, tree.border)
    return _Demand(step, place, np.maximum(counts.reshape(-1, steps).max(axis=0), 1), border)


def _cheapest_stages(demand: _Demand, costs: Costs) -> list[StageShape]:
    """By dynamic programming over the steps, from the last backwards."""
    cuts = np.unique(np.linspace(0, len(demand.columns), _MOST_CUTS + 1).astype(int))
    columns = np.maximum.reduceat(demand.columns, cuts[:-1])
    border = np.maximum.reduceat(demand.border, cuts[:-1])
    least_work = np.sum(demand.columns * costs.panel_in_stage(1, demand.border))
    penalty = costs.stage_penalty(least_work + len(demand.columns) * costs.step(1), widest=1)

    least_cost = [0.0]
    best_shapes: list[list[StageShape]] = [[]]
    for stop in range(1, len(cuts)):
        # Entry `start` of these is for a stage from that cut up to this one.
        steps = cuts[stop] - cuts[:stop]
        per_step = np.maximum.accumulate(columns[:stop][::-1])[::-1]
        longest = np.maximum.accumulate(border[:stop][::-1])[::-1]
        total = np.array(least_cost) + penalty + steps * per_step * costs.panel_in_stage(1, longest)
        start = int(total.argmin())
        least_cost.append(total[start])
        shape = StageShape(steps=int(steps[start]), per_step=int(per_step[start]), width=1, border=int(longest[start]))
        best_shapes.append([shape, *best_shapes[start]])
    return best_shapes[-1]


def _placed(tree: Supernodes, demand: _Demand, shapes: list[StageShape]) -> Schedule:
    step_widths = np.repeat([shape.per_step for shape in shapes], [shape.steps for shape in shapes])
    first_slot = run_starts(step_widths)[::-1]
    slot = np.empty_like(tree.rows)
    slot[tree.rows] = first_slot[demand.step_of_column] + demand.place_of_column
    return Schedule(shapes, slot)
