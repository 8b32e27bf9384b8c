#include "call.h"

#include <bit>
#include <limits>

namespace jres {
namespace {

constexpr Index kMostParts = Index{1} << 12;
constexpr Index kMostEntries = Index{1} << 36;

Index within(Index value, Index least, Index most) {
  require(least <= value && value <= most, "an option is out of range");
  return value;
}

template <class Enumeration>
Enumeration one_of(Index value, Enumeration last) {
  return static_cast<Enumeration>(within(value, 0, static_cast<Index>(last)));
}

// Hands out one array after another.
class Arrays {
 public:
  Arrays(std::span<const Array> arrays, Index members, bool may_be_shared)
      : rest_(arrays), members_(members), may_be_shared_(may_be_shared) {}

  Index count() const { return std::ssize(rest_); }
  Index next_length() const { return rest_.empty() ? 0 : rest_.front().length; }

  Array take(Dtype dtype, Index length) {
    require(!rest_.empty(), "an array is missing");
    const Array array = rest_.front();
    rest_ = rest_.subspan(1);
    require(array.dtype == dtype, "an array has the wrong dtype");
    require(array.length == length, "an array has the wrong length");
    require(array.members == members_ || (may_be_shared_ && array.members == 1), "the batches differ in size");
    return array;
  }

 private:
  std::span<const Array> rest_;
  Index members_;
  bool may_be_shared_;
};

}  // namespace

Call::Call(const Options& options, std::span<const Array> arguments, std::span<const Array> results)
    : operation(one_of(options.operation, Operation::kSolve)),
      rule(one_of(options.rule, Rule::kLdl)),
      given(one_of(options.given, Given::kCells)),
      rows(within(options.rows, 1, std::numeric_limits<Stored>::max() / 4)),
      cells(within(options.cells, 0, std::numeric_limits<Stored>::max())),
      cell_width(within(options.cell_width, 1, std::numeric_limits<Stored>::max() / std::max<Index>(cells, 1))),
      most_entries(within(options.most_entries, 0, kMostEntries)),
      members(results.empty() ? 0 : results.front().members),
      dtype(results.empty() ? Dtype::kOther : results.front().dtype) {
  require(dtype == Dtype::kFloat32 || dtype == Dtype::kFloat64, "the results must be float32 or float64");
  require(rule == Rule::kLdl || cell_width == 2, "an edge must have two ends");
  Arrays in(arguments, members, true);
  Arrays out(results, members, false);

  structure = in.take(Dtype::kInt32, given == Given::kTree ? in.next_length() : cells * cell_width);
  const bool is_solve = operation != Operation::kFactor && operation != Operation::kInvert;
  if (is_solve && given == Given::kTree) {
    stored_shares = in.take(dtype, most_entries);
  } else {
    if (rule == Rule::kLdl) {
      coefficients = in.take(dtype, cells * cell_width);
    }
    const Index part_count = within(options.parts, 1, operation == Operation::kInvert ? kMostParts : 1);
    require(std::has_single_bit(static_cast<std::size_t>(part_count)), "the parts must be a power of two");
    const Index term_count = in.next_length() > cells ? cells + rows : cells;
    const bool has_currents = operation == Operation::kInvert && rule == Rule::kGraph && in.count() > part_count;
    for (Index part = 0; part < part_count; ++part) {
      terms.push_back(in.take(dtype, term_count));
      if (has_currents) {
        currents.push_back(in.take(dtype, rows));
      }
      if (operation == Operation::kInvert) {
        gradient.push_back(out.take(dtype, term_count));
      }
    }
  }

  if (is_solve) {
    right_sides = in.take(dtype, in.next_length() / rows * rows);
    solution = out.take(dtype, right_sides.length);
  } else if (operation == Operation::kFactor) {
    pivots = out.take(dtype, rows);
    if (given == Given::kTree) {
      shares = out.take(dtype, most_entries);
    }
  } else if (rule == Rule::kLdl && out.count() > 0) {
    conditions = out.take(dtype, rows);
  }
  require(in.count() == 0 && out.count() == 0, "there are too many arrays");
}

}  // namespace jres
