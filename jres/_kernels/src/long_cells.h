// Cells that fill much of their front, as those of a dense matrix do. Products then add and read them, a block at a
// time.

#pragma once

#include "block.h"
#include "cells.h"
#include "operands.h"
#include "tree.h"

namespace jres {

// Whether products would beat taking each pair of entries by itself. Only they serve coefficients that have parts.
inline bool has_long_cells(const Call& call, const Front& front) {
  constexpr double kCostOfSingleUpdate = 24;
  if (call.operation == Operation::kInvertInCoefficients) {
    return true;
  }
  if (call.cell_width <= kWidestShortCell) {
    return false;
  }
  const auto is_filled = [&](Stored place) { return is_below(place, front.order()); };
  const auto entries = static_cast<double>(std::ranges::count_if(front.cell_places, is_filled));
  const auto room = static_cast<double>(front.order() * std::ssize(front.cells));
  return kCostOfSingleUpdate * entries * entries > room * room;
}

template <class Real>
class LongCells {
 public:
  LongCells(const Call& call, const Operands<Real>& operands, const Front& front, Threads threads)
      : operands_(operands), front_(front), width_(call.cell_width), parts_(call.parts()), threads_(threads) {
    const auto shape = Matrix<Real>::of_shape(front.order(), std::min(std::ssize(front.cells), kCellsAtOnce));
    room_.grow_to(2 * shape.bytes(parts_));
    cells_ = shape.at(room_.data());
    products_ = cells_.part(parts_);
  }

  // Adds −C W Cᵀ to the lower triangle, and the diagonal of C W Cᵀ to the tally.
  void add_to(Matrix<Real> matrix) const {
    for_each_block([&](Range block) {
      for (Index j = 0; j < block.size(); ++j) {
        const Index cell = front_.cells[block.begin + j];
        for (Index row = 0; row < front_.order(); ++row) {
          for (Index whole = 0; whole < parts_; ++whole) {
            products_.part(whole)(row, j) = -times_weight(cells_, row, j, cell, whole);
          }
          matrix(front_.order(), row) -= products_(row, j) * cells_(row, j);
        }
      }
      const Product gram{rows(), rows(), {0, block.size()}, true};
      add_product(matrix, products_, cells_.entries().transposed(), gram, parts_, threads_);
    });
  }

  // The gradient of log det M is cᵀ Z c in a cell's weight, and 2 w Z c in its coefficients.
  void read_from(Matrix<Real> inverse) const {
    for_each_block([&](Range block) {
      products_.clear({0, block.size()}, parts_, Threads());
      add_product(products_, inverse, cells_.entries(), {rows(), {0, block.size()}, rows()}, parts_, threads_);
      for (Index j = 0; j < block.size(); ++j) {
        for (Index whole = 0; whole < parts_; ++whole) {
          read_cell(block.begin + j, j, whole);
        }
      }
    });
  }

 private:
  static constexpr Index kCellsAtOnce = 2 * kTermsAtOnce;

  Range rows() const { return {0, front_.order()}; }

  // `visit(row, position)` for the entries of the front's cell i. The position is that among all coefficients.
  template <class Visit>
  void for_each_entry(Index i, const Visit& visit) const {
    for (Index slot = 0; slot < width_; ++slot) {
      const Stored place = front_.cell_places[i * width_ + slot];
      if (is_below(place, front_.order())) {
        visit(place, front_.cells[i] * width_ + slot);
      }
    }
  }

  // `visit(block)` with those cells as the columns of `cells_`.
  template <class Visit>
  void for_each_block(const Visit& visit) const {
    const Range all{0, std::ssize(front_.cells)};
    for (Index i = 0; i * kCellsAtOnce < all.end; ++i) {
      const Range block = all.piece(i, kCellsAtOnce);
      cells_.clear({0, block.size()}, parts_, Threads());
      for (Index part = 0; part < std::ssize(operands_.coefficients); ++part) {
        for (Index j = 0; j < block.size(); ++j) {
          for_each_entry(block.begin + j, [&](Index row, Index position) {
            cells_.part(part)(row, j) += operands_.coefficients[part][position];
          });
        }
      }
      visit(block);
    }
  }

  Real times_weight(Matrix<Real> matrix, Index row, Index column, Index cell, Index whole) const {
    Real sum{};
    for_each_split(
        whole, [&](Index left, Index right) { sum += matrix.part(left)(row, column) * operands_.terms[right][cell]; });
    return sum;
  }

  void read_cell(Index i, Index column, Index whole) const {
    const Index cell = front_.cells[i];
    Real resistance{};
    for_each_split(whole, [&](Index left, Index right) {
      resistance += sum_down<Real>(rows(), [&](Index pack) {
        return cells_.part(left).packs(column)[pack] * products_.part(right).packs(column)[pack];
      });
    });
    operands_.gradient[whole][cell] = resistance;
    if (!operands_.coefficient_gradient.empty()) {
      for_each_entry(i, [&](Index row, Index position) {
        const Real half = times_weight(products_, row, column, cell, whole);
        operands_.coefficient_gradient[whole][position] = half + half;
      });
    }
  }

  const Operands<Real>& operands_;
  const Front& front_;
  Index width_;
  Index parts_;
  Threads threads_;
  Allocation room_;
  Matrix<Real> cells_;
  Matrix<Real> products_;
};

}  // namespace jres
