// Two and three doubles to a number. They need a fused multiply-add, and a processor without one goes on to long
// floats.

#include "runner.h"

#if defined(__FMA__) || defined(__aarch64__)
#include "expansion.h"

// Beyond this term the last limbs would underflow.
constexpr double kLargestExpandedTerm = 0x1p500;

std::vector<jres::Precision> jres::expansions() {
  return {precision_of<Expansion<2>>(kLargestExpandedTerm), precision_of<Expansion<3>>(kLargestExpandedTerm)};
}
#else
std::vector<jres::Precision> jres::expansions() { return {}; }
#endif
