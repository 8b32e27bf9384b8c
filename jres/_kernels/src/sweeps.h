// The multifrontal method: both sweeps over a tree of fronts.
//
// Going up, a front is the sum of its cells and of its children's borders, and its own rows are eliminated. Going down,
// it takes the results on its border from its parent, finds the rest, and its cells read theirs.

#pragma once

#include "block.h"
#include "cells.h"
#include "fronts.h"
#include "long_cells.h"
#include "operands.h"

namespace jres {

// It is kept from one member of a batch to the next, so that only the first allocates.
template <class Real>
class SharesOfFronts {
 public:
  void lay_out(const Tree& tree, Index further_rows, Index parts) {
    const auto shape_of = [&](const Front& front) {
      return Matrix<Real>::of_shape(front.order() + further_rows, front.width());
    };
    Index bytes = 0;
    for (const Front& front : tree.fronts) {
      bytes += shape_of(front).bytes(parts);
    }
    memory_.grow_to(bytes);
    shares_.clear();
    auto* next = static_cast<std::byte*>(memory_.data());
    for (const Front& front : tree.fronts) {
      next += shares_.emplace_back(shape_of(front).at(next)).bytes(parts);
    }
  }

  Matrix<Real> operator[](Index index) const { return shares_[index]; }

 private:
  Allocation memory_;
  std::vector<Matrix<Real>> shares_;
};

template <class Real>
struct Workspace {
  OpenFronts<Real> fronts;
  SharesOfFronts<Real> shares;

  explicit Workspace(Threads threads) : fronts(threads) {}
};

// `Parts` is an Index, or a constant with which the compiler can write out the loops over the parts.
template <class Real, class Parts>
class Sweeps {
 public:
  Sweeps(const Call& call, const Operands<Real>& operands, const Tree& tree, const Schedule& schedule,
         Workspace<Real>& workspace, Parts parts)
      : call_(call),
        operands_(operands),
        fronts_(tree.fronts),
        schedule_(schedule),
        open_(workspace.fronts),
        shares_(workspace.shares),
        parts_(parts),
        ground_rows_(call.rule == Rule::kGraph && call.has_row_terms ? 1 : 0),
        further_rows_(ground_rows_ + (call.rule == Rule::kLdl || !call.currents.empty() ? 1 : 0)) {
    open_.start(tree);
    shares_.lay_out(tree, further_rows_, parts);
  }

  // Leaves the factor in the workspace, and writes the pivots if the call wants them.
  void forward() const {
    const auto eliminate = [&](Index index, Desk desk) {
      const Front& front = fronts_[index];
      const Matrix<Real> matrix = front.is_leaf() ? open_with_zeros(index, desk) : open_[index];
      if (has_long_cells(call_, front)) {
        LongCells(call_, operands_, front, desk.threads).add_to(matrix);
      } else {
        add_cells(front, matrix);
      }
      add_row_terms(front, matrix);
      block_of(index, desk).eliminate();
      for (Index k = 0; !operands_.pivots.empty() && k < front.width(); ++k) {
        operands_.pivots[front.rows[k]] = matrix(k, k);
      }
    };
    const auto pass_up = [&](Index index, Desk desk) {
      const Front& front = fronts_[index];
      if (front.parent != kNone) {
        const Matrix<Real> parent = front.is_first_child ? open_with_zeros(front.parent, desk) : open_[front.parent];
        add_to_parent(open_[index], parent, {front, fronts_[front.parent]}, further_rows_, parts_, desk.threads);
      }
      open_.close(index);
    };
    schedule_.upwards(eliminate, pass_up);
  }

  // Writes the gradient of log det M in the terms, or the voltages across them.
  void backward() const {
    const auto sweep_back = [&](Index index, Desk desk) {
      const Front& front = fronts_[index];
      const Shape shape = shape_of(front);
      const Matrix<Real> matrix = open_.open(index, shape.height, shape.order, parts_, desk);
      matrix.clear({0, front.parent == kNone ? shape.order : shape.width}, parts_, desk.threads);
      if (front.parent != kNone) {
        const Border border(front, fronts_[front.parent]);
        copy_from_parent(matrix, open_[front.parent], border, ground_rows_, parts_, desk.threads);
      }
      block_of(index, desk).sweep_back();
      if (has_long_cells(call_, front)) {
        LongCells(call_, operands_, front, desk.threads).read_from(matrix);
      } else {
        read_cells(front, matrix);
      }
      read_rows(index, matrix);
    };
    schedule_.downwards(sweep_back, [&](Index index) { open_.close(index); });
  }

 private:
  Shape shape_of(const Front& front) const {
    return {front.width(), front.order() + ground_rows_, front.order() + further_rows_};
  }

  Matrix<Real> open_with_zeros(Index index, Desk desk) const {
    const Shape shape = shape_of(fronts_[index]);
    const Matrix<Real> matrix = open_.open(index, shape.height, shape.order, parts_, desk);
    matrix.clear({0, shape.order}, parts_, desk.threads);
    return matrix;
  }

  Block<Real, Parts> block_of(Index index, Desk desk) const {
    return {call_.rule, shape_of(fronts_[index]), open_[index], shares_[index], parts_, desk.threads};
  }

  // `visit(cell, places)` for each cell of a front.
  template <class Visit>
  JRES_INLINE void for_each_cell(const Front& front, const Visit& visit) const {
    for (Index i = 0; i < std::ssize(front.cells); ++i) {
      visit(front.cells[i], front.cell_places.subspan(i * call_.cell_width, call_.cell_width));
    }
  }

  // `visit(cell, row, column)` for each edge of a front, in its lower triangle.
  template <class Visit>
  JRES_INLINE void for_each_edge(const Front& front, const Visit& visit) const {
    for_each_cell(front, [&](Index cell, std::span<const Stored> ends) {
      if (is_below(ends[0], front.order()) && is_below(ends[1], front.order()) && ends[0] != ends[1]) {
        visit(cell, std::max(ends[0], ends[1]), std::min(ends[0], ends[1]));
      }
    });
  }

  const Real* coefficients_of(Index cell) const { return &operands_.coefficients[0][cell * call_.cell_width]; }

  // An edge adds its conductance between its ends. Any other cell c adds −w c cᵀ.
  void add_cells(const Front& front, Matrix<Real> whole) const {
    const Index tally = shape_of(front).tally();
    for (Index part = 0; part < parts_; ++part) {
      const Matrix<Real> matrix = whole.part(part);
      const std::span<const Real> terms = operands_.terms[part];
      if (call_.rule == Rule::kGraph) {
        for_each_edge(front, [&](Index cell, Index row, Index column) { matrix(row, column) += terms[cell]; });
        continue;
      }
      for_each_cell(front, [&](Index cell, std::span<const Stored> places) {
        const Real weight = terms[cell];
        const auto add = [&](Index row, Index column, Real product, bool is_diagonal) {
          if (row < tally) {
            matrix(row, column) -= weight * product;
            if (is_diagonal) {
              matrix(tally, column) += weight * product;
            }
          }
        };
        for_each_product(places.data(), coefficients_of(cell), call_.cell_width, tally, add);
      });
    }
  }

  // A row's own term is its conductance to the ground, or an addition to its diagonal.
  void add_row_terms(const Front& front, Matrix<Real> whole) const {
    for (Index part = 0; part < parts_; ++part) {
      const Matrix<Real> matrix = whole.part(part);
      for (Index k = 0; call_.has_row_terms && k < front.width(); ++k) {
        const Real term = operands_.terms[part][call_.cells + front.rows[k]];
        matrix(front.order(), k) += term;  // That is the ground, or the tally.
        if (call_.rule == Rule::kLdl) {
          matrix(k, k) -= term;
        }
      }
      for (Index k = 0; !call_.currents.empty() && k < front.width(); ++k) {
        matrix(shape_of(front).tally(), k) += operands_.currents[part][front.rows[k]];
      }
    }
  }

  // An edge reads the entry between its ends. Any other cell c finds cᵀ Z c.
  void read_cells(const Front& front, Matrix<Real> whole) const {
    for (Index part = 0; part < parts_; ++part) {
      const Matrix<Real> results = whole.part(part);
      const std::span<Real> gradient = operands_.gradient[part];
      if (call_.rule == Rule::kGraph) {
        for_each_edge(front, [&](Index cell, Index row, Index column) { gradient[cell] = results(row, column); });
        continue;
      }
      for_each_cell(front, [&](Index cell, std::span<const Stored> places) {
        Real sum{};
        const auto add = [&](Index row, Index column, Real product, bool is_diagonal) {
          if (row < front.order()) {
            sum += results(row, column) * (is_diagonal ? product : product + product);
          }
        };
        for_each_product(places.data(), coefficients_of(cell), call_.cell_width, front.order(), add);
        gradient[cell] = sum;
      });
    }
  }

  void read_rows(Index index, Matrix<Real> results) const {
    const Front& front = fronts_[index];
    for (Index part = 0; call_.has_row_terms && part < parts_; ++part) {
      for (Index k = 0; k < front.width(); ++k) {
        const Index row = call_.rule == Rule::kGraph ? front.order() : k;
        operands_.gradient[part][call_.cells + front.rows[k]] = results.part(part)(row, k);
      }
    }
    // The shares' tally is M_kk / d, and their diagonal is 1 / d.
    const Matrix<Real> shares = shares_[index];
    for (Index k = 0; !operands_.conditions.empty() && k < front.width(); ++k) {
      const Real growth = results(k, k) * inverse_of(shares(k, k));
      operands_.conditions[front.rows[k]] = shares(shape_of(front).tally(), k) * growth;
    }
  }

  const Call& call_;
  const Operands<Real>& operands_;
  std::span<const Front> fronts_;
  const Schedule& schedule_;
  OpenFronts<Real>& open_;
  SharesOfFronts<Real>& shares_;
  Parts parts_;
  Index ground_rows_;
  Index further_rows_;
};

}  // namespace jres
