// The sweeps and the solves entry by entry, for a small factor with little fill. Fronts would be mostly overhead there.

#pragma once

#include "dual.h"
#include "layout.h"
#include "operands.h"
#include "rules.h"

namespace jres {

template <class Real, class Number>
class ColumnSweeps {
 public:
  // `room` grows to hold the factor.
  ColumnSweeps(const Call& call, const Operands<Real>& operands, const Layout& layout, Allocation& room)
      : call_(call),
        operands_(operands),
        cells_(layout.cells()),
        fill_(layout.fill()),
        row_numbers_(layout.row_numbers()),
        cell_numbers_(layout.cell_numbers()) {
    const Index rows = cells_.rows + 1;
    entries_ = room.room_for<Number>(fill_.entries() + 2 * rows);
    tally_ = entries_ + fill_.entries();
    scratch_ = tally_ + rows;
    std::fill(entries_, scratch_, Number{});
  }

  // Leaves the shares below the diagonal, and 1/d on it.
  void forward() const {
    add_cells();
    add_row_terms();
    for (Index k = 0; k < cells_.rows; ++k) {
      eliminate(k);
    }
  }

  // Overwrites the factor, and writes the gradient of log det M in the terms or the voltages across them.
  void backward() const {
    for (Index k = cells_.rows - 1; k >= 0; --k) {
      sweep_back(k);
    }
    read_cells();
    read_rows();
  }

  // The call's solve. Each row of M has a row of right-hand sides.
  void solve() const {
    const Index sides = operands_.sides;
    const auto row_of = [&](Index k) { return &operands_.solution[row_numbers_[k] * sides]; };
    for (const Stored row : row_numbers_) {
      std::copy_n(&operands_.right_sides[row * sides], sides, &operands_.solution[row * sides]);
    }
    for (Index k = 0; call_.operation != Operation::kSolveUpper && k < cells_.rows; ++k) {
      for_each_share(k, [&](Index row, Real share) { add_multiple(row_of(row), share, row_of(k), sides); });
    }
    for (Index k = 0; call_.has_columns() && k < cells_.rows; ++k) {
      const Real inverse = entries_[fill_.diagonal(k)];
      std::for_each_n(row_of(k), sides, [&](Real& value) { value = value * inverse; });
    }
    for (Index k = cells_.rows - 1; call_.operation != Operation::kSolveLower && k >= 0; --k) {
      for_each_share(k, [&](Index row, Real share) { add_multiple(row_of(k), share, row_of(row), sides); });
    }
  }

 private:
  using Numbers = Arithmetic<Real, Number>;

  bool is_graph() const { return call_.rule == Rule::kGraph; }
  bool has_currents() const { return !operands_.currents.empty(); }
  Number& entry(Index row, Index column) const { return entries_[fill_.addresses(column)[row]]; }

  // The other end of a row's own term: the ground, or under the LDLᵀ rule the row itself.
  Index partner_of(Index row) const { return is_graph() ? cells_.rows : row; }

  // `visit(cell, entry)` for each edge.
  template <class Visit>
  JRES_INLINE void for_each_edge(const Visit& visit) const {
    for (Index cell = 0; 2 * cell < std::ssize(cells_.table); ++cell) {
      const Stored first = cells_.table[2 * cell];
      const Stored second = cells_.table[2 * cell + 1];
      if (cells_.is_row(first) && cells_.is_row(second) && first != second) {
        visit(cell_numbers_[cell], entry(std::max(first, second), std::min(first, second)));
      }
    }
  }

  // `visit(cell, for_each_product)` for each cell, where the second calls its own argument as in `cells.h`.
  template <class Visit>
  JRES_INLINE void for_each_cell(const Visit& visit) const {
    const Index count = cells_.count();
    with_width(cells_.width, [&](auto width) {
      for (Index cell = 0; cell < count; ++cell) {
        const Index number = cell_numbers_[cell];
        visit(number, [&](const auto& visit_product) {
          const Real* coefficients = &operands_.coefficients[0][number * width];
          for_each_product(&cells_.table[cell * width], coefficients, width, cells_.rows, visit_product);
        });
      }
    });
  }

  void add_cells() const {
    if (is_graph()) {
      for_each_edge([&](Index cell, Number& between) { between += Numbers::read(operands_.terms, cell); });
      return;
    }
    for_each_cell([&](Index cell, const auto& for_each_own_product) {
      const Number negated_weight = -Numbers::read(operands_.terms, cell);
      for_each_own_product(
          [&](Index row, Index column, Real product, bool) { entry(row, column) += negated_weight * product; });
    });
    entry(cells_.rows, cells_.rows) = Number{};  // Padding has been added there, and is to read 0.
  }

  // The tally is the current that has reached each vertex, or under the LDLᵀ rule the diagonal of M.
  void add_row_terms() const {
    for (Index k = 0; k < cells_.rows; ++k) {
      if (call_.has_row_terms) {
        const Number term = Numbers::read(operands_.terms, call_.cells + row_numbers_[k]);
        entry(partner_of(k), k) += is_graph() ? term : -term;
      }
      if (has_currents()) {
        tally_[k] = Numbers::read(operands_.currents, row_numbers_[k]);
      } else if (!is_graph()) {
        tally_[k] = -entries_[fill_.diagonal(k)];
      }
    }
  }

  JRES_INLINE void eliminate(Index k) const {
    const auto border = fill_.border(k);
    const Index size = std::ssize(border);
    Number& diagonal = entries_[fill_.diagonal(k)];
    Number* column = &diagonal + 1;

    Number pivot{};
    if (is_graph()) {
      for (Index i = 0; i < size; ++i) {
        pivot += column[i];
      }
    } else {
      pivot = -diagonal;
      Numbers::value_of(pivot) = checked_pivot(Numbers::value_of(pivot), Numbers::value_of(tally_[k]));
    }
    if (!operands_.pivots.empty()) {
      operands_.pivots[row_numbers_[k]] = Numbers::value_of(pivot);
    }
    const Real inverse = inverse_of(Numbers::value_of(pivot));
    diagonal = Numbers::quotient(Numbers::one(), pivot, inverse);

    // A graph has no use for the diagonal's fill. Adding it all the same keeps the inner loop from being empty.
    for (Index j = 0; j < size; ++j) {
      const Number share = Numbers::quotient(column[j], pivot, inverse);
      const Stored* targets = fill_.addresses(border[j]);
      for (Index i = j; i < size; ++i) {
        entries_[targets[border[i]]] += column[i] * share;
      }
      column[j] = share;
    }
    for (Index j = 0; has_currents() && j < size; ++j) {
      tally_[border[j]] += tally_[k] * column[j];
    }
  }

  JRES_INLINE void sweep_back(Index k) const {
    const auto border = fill_.border(k);
    const Index size = std::ssize(border);
    Number& diagonal = entries_[fill_.diagonal(k)];
    Number* column = &diagonal + 1;

    // Only the lower triangle of the border's results is stored, so each entry serves twice.
    const Real parity = Real{} + static_cast<Scalar<Real>>(has_currents() ? -1 : 1);
    Number* t = scratch_;
    for (Index j = size - 1; j >= 0; --j) {
      const Stored* sources = fill_.addresses(border[j]);
      const Number share = column[j];
      Number from_later{};
      for (Index i = j + 1; i < size; ++i) {
        const Number between = entries_[sources[border[i]]];
        t[i] += between * share;
        from_later += between * column[i];
      }
      t[j] = is_graph() ? from_later * parity : from_later + entries_[sources[border[j]]] * share;
    }

    Number shares_dot_t{};
    for (Index i = 0; i < size; ++i) {
      shares_dot_t += column[i] * t[i];
    }
    Number own{};
    if (!is_graph()) {
      diagonal += shares_dot_t;
    } else if (has_currents()) {
      own = tally_[k] * diagonal;
    } else {
      own = diagonal + shares_dot_t * (Real{} - Scalar<Real>{0.5});
    }
    for (Index i = 0; i < size; ++i) {
      column[i] = t[i] + own;
    }
  }

  void read_cells() const {
    if (is_graph()) {
      for_each_edge([&](Index cell, Number& between) { Numbers::write(operands_.gradient, cell, between); });
      return;
    }
    for_each_cell([&](Index cell, const auto& for_each_own_product) {
      Number sum{};
      for_each_own_product([&](Index row, Index column, Real product, bool is_diagonal) {
        sum += entry(row, column) * (is_diagonal ? product : product + product);
      });
      Numbers::write(operands_.gradient, cell, sum);
    });
  }

  void read_rows() const {
    for (Index k = 0; call_.has_row_terms && k < cells_.rows; ++k) {
      Numbers::write(operands_.gradient, call_.cells + row_numbers_[k], entry(partner_of(k), k));
    }
    for (Index k = 0; !operands_.conditions.empty() && k < cells_.rows; ++k) {
      operands_.conditions[row_numbers_[k]] =
          Numbers::value_of(tally_[k]) * Numbers::value_of(entries_[fill_.diagonal(k)]);
    }
  }

  // `visit(row, share)` for a column's border, without the ground.
  template <class Visit>
  JRES_INLINE void for_each_share(Index k, const Visit& visit) const {
    const Real* share = &entries_[fill_.diagonal(k)];
    for (const Stored row : fill_.border(k)) {
      ++share;
      if (row < cells_.rows) {
        visit(row, *share);
      }
    }
  }

  const Call& call_;
  const Operands<Real>& operands_;
  Cells cells_;
  const Fill& fill_;
  std::span<const Stored> row_numbers_;
  std::span<const Stored> cell_numbers_;
  Number* entries_;
  Number* tally_;
  Number* scratch_;
};

}  // namespace jres
