// Ever wider floats, for the members whose own error estimate asks for them.
//
// An elimination errs by about ε times the largest M_ii (M⁻¹)_ii. That grows with the spread of the weights, and with
// the condition of C itself. So the same sweeps in enough digits are right for any matrix.

#pragma once

#include <memory>
#include <vector>

#include "call.h"
#include "pattern.h"

namespace jres {

class SecondAttempt {
 public:
  virtual ~SecondAttempt() = default;

  // As `Runner::run`.
  virtual double run(Index member, const Pattern& pattern, bool checks) = 0;
};

struct Precision {
  int bits;
  double largest_term;  // That it serves. The least is the reciprocal.
  std::unique_ptr<SecondAttempt> (*make)(const Call& call, Threads threads);
};

// Each is compiled in a file of its own.
Precision doubles();
std::vector<Precision> expansions();
std::vector<Precision> long_floats();

// It is kept from one member of a batch to the next, so that only the first allocates.
class Wider {
 public:
  Wider(const Call& call, Threads threads) : call_(call), threads_(threads) {}

  // Whether a member's error has to be estimated at all.
  bool needs_check(Index member) const;

  // After a first attempt in the call's own dtype, whose estimate is NaN if it failed or was left out.
  // If even the widest float falls short, the member's results become NaN.
  void finish(Index member, const Pattern& pattern, double estimate);

 private:
  bool is_enough(Index member, double estimate, int bits) const;

  const Call& call_;
  Threads threads_;
  std::vector<Precision> precisions_;
  std::vector<std::unique_ptr<SecondAttempt>> attempts_;
};

}  // namespace jres
