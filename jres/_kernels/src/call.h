// A call of a kernel, without anything of XLA's. `jres/_kernels/calls.py` has what each argument means.

#pragma once

#include <span>
#include <vector>

#include "index.h"
#include "threads.h"

namespace jres {

enum class Dtype : std::uint8_t { kInt32, kFloat32, kFloat64, kOther };

// One row of `length` for each member of a batch, or a single row that all members share.
struct Array {
  Dtype dtype = Dtype::kOther;
  Index members = 0;
  Index length = 0;
  void* data = nullptr;

  Index stride() const { return members == 1 ? 0 : length; }

  template <class Element>
  std::span<Element> of(Index member) const {
    return {static_cast<Element*>(data) + member * stride(), static_cast<std::size_t>(length)};
  }
};

enum class Operation : std::uint8_t { kFactor, kInvert, kSolveLower, kSolveUpper, kSolve };
enum class Rule : std::uint8_t { kGraph, kLdl };

// What the first argument holds. Given cells, the rows are eliminated in the order of their numbers.
enum class Given : std::uint8_t { kTree, kCells };

// The same as they arrive, before anything has been checked.
struct Options {
  Index operation;
  Index rule;
  Index given;
  Index rows;
  Index cells;
  Index cell_width;
  Index most_entries;
  Index parts;

  static Options of(std::span<const std::int64_t> values) {
    require(values.size() == 8, "there must be eight options");
    return {values[0], values[1], values[2], values[3], values[4], values[5], values[6], values[7]};
  }
};

struct Call {
  Operation operation;
  Rule rule;
  Given given;
  Index rows;
  Index cells;
  Index cell_width;
  Index most_entries;
  Index members;
  Dtype dtype;

  // The arguments. A solve with stored shares has no coefficients and no terms.
  Array structure;
  Array coefficients;
  std::vector<Array> terms;     // One for each part.
  std::vector<Array> currents;  // Likewise, if voltages are wanted.
  Array stored_shares;
  Array right_sides;

  // The results.
  std::vector<Array> gradient;  // One for each part.
  Array conditions;
  Array pivots;
  Array shares;
  Array solution;

  // Throws unless every array has the dtype and the length that the options imply.
  Call(const Options& options, std::span<const Array> arguments, std::span<const Array> results);

  Index parts() const { return std::ssize(terms); }
  Index sides() const { return solution.length / rows; }
  bool has_row_terms() const { return !terms.empty() && terms[0].length > cells; }
};

// It throws if the structure is damaged, or if memory runs out.
void run(const Call& call, Threads threads);

}  // namespace jres
