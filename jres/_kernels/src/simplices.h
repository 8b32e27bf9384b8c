// The resistances of one small complex on the host, from nothing but its faces.

#pragma once

#include "cells.h"

namespace jres {

// Face i of a simplex has the sign (−1)ⁱ. The bits are as in `Call`.
void find_resistances(const Cells& simplices, std::span<const double> weights, Index wanted_bits, Index least_bits,
                      std::span<double> resistances);

}  // namespace jres
