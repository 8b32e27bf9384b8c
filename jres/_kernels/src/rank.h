// What is lost when cells are absent, exactly.

#pragma once

#include "call.h"
#include "pattern.h"

namespace jres {

// For a matrix of integers. A cell gets a 1 if it is absent and no combination of the present ones, and a row if it
// depends on earlier ones. Rows that have an order are a row basis, so all get 0 at once if no cell is absent.
// `pattern` is only room to work in.
void find_losses(const Call& call, Index member, Pattern& pattern, Threads threads);

// For a graph: the least vertex that each can reach along edges of positive weight.
void find_components(const Call& call, Index member);

}  // namespace jres
