// An order of elimination that keeps the factor sparse.

#pragma once

#include <vector>

#include "cells.h"

namespace jres {

// Here the bit matrix of `minimum_degree` reaches 200 MB.
constexpr Index kMostRowsToOrder = 40'000;

// The rows that lie in some cell, in the order of minimum degree. It takes rows² bits.
std::vector<Stored> minimum_degree(const Cells& cells);

// The same rows in the order of their numbers.
std::vector<Stored> natural_order(const Cells& cells);

}  // namespace jres
