#include "call.h"

#include <bit>
#include <limits>

namespace jres {
namespace {

constexpr Index kMostParts = Index{1} << 12;
constexpr Index kMostBits = 64;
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

  // Coefficients may come as bytes.
  Array take_floats_or_bytes(Dtype floats, Index length) {
    const bool are_bytes = !rest_.empty() && rest_.front().dtype == Dtype::kInt8;
    return take(are_bytes ? Dtype::kInt8 : floats, length);
  }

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

void take_coefficients(Call& call, Arrays& in) {
  if (call.rule == Rule::kLdl) {
    call.coefficients.push_back(in.take_floats_or_bytes(call.dtype, call.cells * call.cell_width));
  }
}

// A graph's ties are cells, but no columns.
void take_columns(Call& call, Arrays& in) {
  const Index given_count = std::min(in.next_length() / call.cell_width, call.cells);
  const Index length = (call.rule == Rule::kGraph ? given_count : call.cells) * call.cell_width;
  call.columns = in.take(Dtype::kInt32, length);
  call.coefficients.push_back(in.take_floats_or_bytes(call.dtype, length));
}

void take_terms(Call& call, Arrays& in) {
  if (call.terms.empty()) {
    call.has_row_terms = in.next_length() > call.cells;
  }
  call.terms.push_back(in.take(call.dtype, call.cells + (call.has_row_terms ? call.rows : 0)));
}

void take_sides(Call& call, Arrays& in, Arrays& out) {
  call.sides = in.next_length() / call.rows;
  call.right_sides = in.take(call.dtype, call.sides * call.rows);
  call.solution = out.take(call.dtype, call.sides * call.rows);
}

void take_for_inversion(Call& call, Index parts, Arrays& in, Arrays& out) {
  take_coefficients(call, in);
  const bool has_currents = call.rule == Rule::kGraph && in.count() > parts;
  for (Index part = 0; part < parts; ++part) {
    take_terms(call, in);
    if (has_currents) {
      call.currents.push_back(in.take(call.dtype, call.rows));
    }
    call.gradient.push_back(out.take(call.dtype, call.terms[0].length));
  }
  if (out.count() > 0 && call.rule == Rule::kLdl && call.wanted_bits > 0) {
    call.error = out.take(call.dtype, 1);
  }
}

void take_for_all_pairs(Call& call, Index parts, Arrays& in, Arrays& out) {
  require(call.rule == Rule::kGraph && call.given == Given::kCells, "all pairs need the edges of a graph");
  for (Index part = 0; part < parts; ++part) {
    call.terms.push_back(in.take(call.dtype, call.cells));
    call.pair_terms.push_back(in.take(call.dtype, call.rows * call.rows));
  }
  const bool wants_only_last_part = out.count() == 2;
  for (Index part = wants_only_last_part ? parts - 1 : 0; part < parts; ++part) {
    call.gradient.push_back(out.take(call.dtype, call.cells));
    call.pair_gradient.push_back(out.take(call.dtype, call.rows * call.rows));
  }
}

void take_arrays(Call& call, Index parts, Arrays& in, Arrays& out) {
  const bool is_planned = call.given == Given::kTree;
  const Index all_edges = call.rows * (call.rows - 1) / 2;
  switch (call.operation) {
    case Operation::kFactor:
      take_coefficients(call, in);
      take_terms(call, in);
      call.pivots = out.take(call.dtype, call.rows);
      if (is_planned) {
        call.shares = out.take(call.dtype, call.most_entries);
      }
      break;
    case Operation::kInvert:
      take_for_inversion(call, parts, in, out);
      break;
    case Operation::kSolveLower:
    case Operation::kSolveUpper:
      if (is_planned) {
        call.stored_shares = in.take(call.dtype, call.most_entries);
      } else {
        take_coefficients(call, in);
        take_terms(call, in);
      }
      take_sides(call, in, out);
      break;
    case Operation::kFlow:
      take_columns(call, in);
      take_terms(call, in);
      if (is_planned) {
        call.stored_shares = in.take(call.dtype, call.most_entries);
      }
      take_sides(call, in, out);
      call.along_cells = in.take(call.dtype, call.sides * (call.columns.length / call.cell_width));
      call.voltages = out.take(call.dtype, call.along_cells.length);
      break;
    case Operation::kPivots:
      take_columns(call, in);
      take_terms(call, in);
      call.pivots = out.take(call.dtype, call.rows);
      break;
    case Operation::kAllPairs:
      take_for_all_pairs(call, parts, in, out);
      break;
    case Operation::kInvertInCoefficients:
      require(call.rule == Rule::kLdl && call.given == Given::kCells, "coefficients that move need ordered cells");
      for (Index part = 0; part < parts; ++part) {
        take_coefficients(call, in);
        call.terms.push_back(in.take(call.dtype, call.cells));
        call.coefficient_gradient.push_back(out.take(call.dtype, call.coefficients[0].length));
        call.gradient.push_back(out.take(call.dtype, call.cells));
      }
      break;
    case Operation::kLosses:
      require(call.rule == Rule::kLdl, "a graph has components, and no losses");
      take_columns(call, in);
      call.terms.push_back(in.take(call.dtype, call.cells));
      call.losses = out.take(call.dtype, call.cells + call.rows);
      break;
    case Operation::kComponents:
      require(call.rule == Rule::kGraph && !is_planned, "components need the edges of a graph");
      call.terms.push_back(in.take(call.dtype, call.cells));
      call.components = out.take(Dtype::kInt32, call.rows);
      break;
    case Operation::kFold:
      call.terms.push_back(in.take(call.dtype, call.rows * call.rows));
      out.take(call.dtype, all_edges);
      break;
    case Operation::kUnfold:
      call.terms.push_back(in.take(call.dtype, all_edges));
      out.take(call.dtype, call.rows * call.rows);
      break;
    case Operation::kDifferences:
      call.terms.push_back(in.take(call.dtype, call.rows));
      out.take(call.dtype, all_edges);
      break;
  }
}

}  // namespace

Call::Call(const Options& options, std::span<const Array> arguments, std::span<const Array> all_results)
    : operation(one_of(options.operation, Operation::kDifferences)),
      rule(one_of(options.rule, Rule::kLdl)),
      given(one_of(options.given, Given::kUnorderedCells)),
      rows(within(options.rows, 1, std::numeric_limits<Stored>::max() / 4)),
      cells(within(options.cells, 0, std::numeric_limits<Stored>::max())),
      cell_width(within(options.cell_width, 1, std::numeric_limits<Stored>::max() / std::max<Index>(cells, 1))),
      most_entries(within(options.most_entries, 0, kMostEntries)),
      wanted_bits(static_cast<int>(within(options.wanted_bits, 0, kMostBits))),
      least_bits(static_cast<int>(within(options.least_bits, 0, wanted_bits))),
      members(all_results.empty() ? 0 : all_results.front().members),
      dtype(arguments.empty() ? Dtype::kOther : arguments.back().dtype),
      results(all_results.begin(), all_results.end()) {
  require(dtype == Dtype::kFloat32 || dtype == Dtype::kFloat64, "the numbers must be float32 or float64");
  require(rule == Rule::kLdl || cell_width == 2, "an edge must have two ends");
  const Index part_count = within(options.parts, 1, kMostParts);
  require(std::has_single_bit(static_cast<std::size_t>(part_count)), "the parts must be a power of two");

  Arrays in(arguments, members, true);
  Arrays out(results, members, false);
  structure = in.take(Dtype::kInt32, given == Given::kTree ? in.next_length() : cells * cell_width);
  take_arrays(*this, part_count, in, out);
  require(in.count() == 0 && out.count() == 0, "there are too many arrays");
  require(part_count == 1 || !gradient.empty(), "only an inversion has derivatives");
  require(wanted_bits == 0 || has_columns() || !gradient.empty(), "this operation cannot estimate its error");
}

}  // namespace jres
