// The first serves all weights that float32 holds, and the last all that float64 does.

#include "long_float.h"
#include "runner.h"

std::vector<jres::Precision> jres::long_floats() {
  constexpr double kAny = std::numeric_limits<double>::infinity();
  return {precision_of<LongFloat<6>>(kAny), precision_of<LongFloat<36>>(kAny)};
}
