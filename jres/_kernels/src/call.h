// A call of a kernel, without anything of XLA's. `jres/_kernels/calls.py` has what each argument means.

#pragma once

#include <span>
#include <vector>

#include "cells.h"
#include "threads.h"

namespace jres {

enum class Dtype : std::uint8_t { kInt32, kFloat32, kFloat64, kInt8, kOther };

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

  // `use(row)` with a member's numbers: floats, doubles, or the small whole numbers that most coefficients are.
  template <class Use>
  auto with_row(Index member, const Use& use) const {
    if (dtype == Dtype::kInt8) {
      return use(of<std::int8_t>(member));
    }
    return dtype == Dtype::kFloat32 ? use(of<float>(member)) : use(of<double>(member));
  }

  void fill(Index member, double value) const {
    if (dtype == Dtype::kFloat32 || dtype == Dtype::kFloat64) {
      with_row(member,
               [&]<class Element>(std::span<Element> row) { std::ranges::fill(row, static_cast<Element>(value)); });
    }
  }
};

enum class Operation : std::uint8_t {
  kFactor,
  kInvert,
  kSolveLower,
  kSolveUpper,
  kFlow,
  kPivots,
  kAllPairs,
  kInvertInCoefficients,
  kLosses,
  kComponents,
  kFold,
  kUnfold,
  kDifferences
};
enum class Rule : std::uint8_t { kGraph, kLdl };

// What the first argument holds. The rows of ordered cells are eliminated in the order of their numbers.
enum class Given : std::uint8_t { kTree, kCells, kUnorderedCells };

// The same as they arrive, before anything has been checked.
struct Options {
  Index operation;
  Index rule;
  Index given;
  Index rows;
  Index cells;
  Index cell_width;
  Index most_entries;
  Index wanted_bits;
  Index least_bits;
  Index parts;

  static Options of(std::span<const std::int64_t> values) {
    require(values.size() == 10, "there must be ten options");
    return {values[0], values[1], values[2], values[3], values[4],
            values[5], values[6], values[7], values[8], values[9]};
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
  int wanted_bits;  // Of the results. With 0 their error is not estimated.
  int least_bits;   // What will do on even weights.
  Index members;
  Dtype dtype;
  Index sides = 0;
  bool has_row_terms = false;

  // The arguments. Each list has an array for each part, but constant coefficients are a single one.
  Array structure;
  Array columns;  // The rows of the first cells, in the member's own numbers.
  std::vector<Array> coefficients;
  std::vector<Array> terms;
  std::vector<Array> currents;
  std::vector<Array> pair_terms;
  Array stored_shares;
  Array right_sides;
  Array along_cells;

  // The results, one by one and then all together.
  std::vector<Array> gradient;
  std::vector<Array> coefficient_gradient;
  std::vector<Array> pair_gradient;
  Array error;
  Array pivots;
  Array shares;
  Array solution;
  Array voltages;
  Array losses;
  Array components;
  std::vector<Array> results;

  // Throws unless every array has the dtype and the length that the options imply.
  Call(const Options& options, std::span<const Array> arguments, std::span<const Array> all_results);

  Index parts() const { return std::ssize(terms); }
  bool has_columns() const { return columns.dtype == Dtype::kInt32; }
  Cells columns_of(Index member) const { return {columns.of<const Stored>(member), cell_width, rows}; }
};

// It throws if the structure is damaged, or if memory runs out.
void run(const Call& call, Threads threads);

}  // namespace jres
