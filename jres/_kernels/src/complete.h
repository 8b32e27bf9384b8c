// The edges of a complete graph, in the order of `numpy.triu_indices(n, 1)`.

#pragma once

#include "call.h"

namespace jres {

// From a square matrix: each edge gets the mean of its two entries.
void fold(const Call& call, Index member);

// The transpose of that: both entries get half of the edge's number, and the diagonal is 0.
void unfold(const Call& call, Index member);

// From a number for each vertex: that of the later end, less that of the earlier one.
void find_differences(const Call& call, Index member);

}  // namespace jres
