// From the cells of a small member into its square, and from the results there back to the cells.
//
// Which places are padding is too irregular to branch on. So padding becomes a spare row, whose entries lie in the
// spare columns. Neighbouring places get different spare rows, since sums into a single one would all wait for each
// other.

#pragma once

#include "layout.h"
#include "operands.h"
#include "square.h"

namespace jres {

struct SquareCellRooms {
  Allocation rows;
  Allocation addresses;
  Allocation links;
};

template <class Real, class Number>
class SquareCells {
 public:
  SquareCells(Rule rule, const Operands<Real>& operands, const Layout& layout, Square<Real, Number> square,
              SquareCellRooms& rooms)
      : is_graph_(rule == Rule::kGraph),
        operands_(operands),
        cells_(layout.cells()),
        cell_numbers_(layout.cell_numbers()),
        square_(square),
        places_(std::ssize(cells_.table)),
        padded_places_(round_up(places_, kPlacesAtOnce)),
        rows_(rooms.rows.room_for<Stored>(padded_places_ + kWidestShortCell)),
        addresses_(rooms.addresses.room_for<Stored>(cells_.width * padded_places_)),
        links_(rooms.links.room_for<Cell>(places_)) {
    find_rows();
    for (Index distance = is_graph_ ? 1 : 0; distance < cells_.width; ++distance) {
      find_addresses(distance);
    }
  }

  // An edge adds its conductance between its ends, and any other cell c adds −w c cᵀ. Each row gets its neighbours.
  template <class Rows>
  void add_to_square(Rows* neighbours) {
    if (is_graph_) {
      for_each_cell(2, [&](Cell edge) {
        join(edge, 2, neighbours);
        add(address(edge, 1, 0), Numbers::read(operands_.terms, edge.number));
      });
      return;
    }
    with_width(cells_.width, [&](auto width) {
      add_diagonals(width);
      add_links(width, neighbours);
    });
  }

  // An edge reads the entry between its ends, and any other cell c finds cᵀ Z c.
  void read_from_square() const {
    square_.clear(kSpareRows);
    if (is_graph_) {
      for_each_cell(
          2, [&](Cell edge) { Numbers::write(operands_.gradient, edge.number, square_.load(address(edge, 1, 0))); });
      return;
    }
    with_width(cells_.width, [&](auto width) {
      read_diagonals(width);
      read_links(width);
    });
  }

 private:
  using Numbers = Arithmetic<Real, Number>;

  struct Cell {
    Stored number;
    Stored first_place;
  };

  static constexpr Index kPlacesAtOnce = kVectorBytes / Index{sizeof(Stored)};

  void find_rows() const {
    const Stored* given = cells_.table.data();
    const Index row_count = cells_.rows;
    const auto places = static_cast<Stored>(places_);
    Stored* rows = rows_;
#pragma omp simd
    for (Stored place = 0; place < places; ++place) {
      const Stored row = given[place];
      rows[place] = is_below(row, row_count) ? kSpareRows + row : place & (kSpareRows - 1);
    }
    std::fill(rows + places, rows + padded_places_ + kWidestShortCell, 0);
  }

  // In the lower triangle, between the row in each place and the one that comes so many places later. That runs on
  // vectors because it does not ask whether the two share a cell.
  void find_addresses(Index distance) const {
    const auto stride = static_cast<Stored>(square_.address(0, 1));
    const Index places = padded_places_;
    const Stored* rows = rows_;
    Stored* addresses = addresses_ + distance * places;
#pragma omp simd
    for (Index place = 0; place < places; ++place) {
      const Stored row = rows[place];
      const Stored other = rows[place + distance];
      addresses[place] = (row < other ? row : other) * stride + (row < other ? other : row);
    }
  }

  // For a cell's places i and j, where j is not the later one.
  Index address(Cell cell, Index i, Index j) const {
    return addresses_[(i - j) * padded_places_ + cell.first_place + j];
  }

  const Real* coefficients_of(Cell cell, Index width) const { return &operands_.coefficients[0][cell.number * width]; }

  JRES_INLINE void add(Index at, Number term) const { square_.store(at, square_.load(at) + term); }

  template <class Visit>
  JRES_INLINE void for_each_cell(Index width, const Visit& visit) const {
    const Stored* number = cell_numbers_.data();
    for (Index place = 0; place < places_; place += width) {
      visit(Cell{*number++, static_cast<Stored>(place)});
    }
  }

  // `visit(i, j)` for each two places of a cell, with the later one first.
  template <class Visit>
  JRES_INLINE static void for_each_pair(Index width, const Visit& visit) {
#pragma GCC unroll 3
    for (Index i = 1; i < width; ++i) {
#pragma GCC unroll 2
      for (Index j = 0; j < i; ++j) {
        visit(i, j);
      }
    }
  }

  template <class Rows>
  JRES_INLINE void join(Cell cell, Index width, Rows* neighbours) const {
    const Stored* rows = &rows_[cell.first_place];
    Rows all{};
#pragma GCC unroll 3
    for (Index i = 0; i < width; ++i) {
      all |= Rows::of(rows[i]);
    }
#pragma GCC unroll 3
    for (Index i = 0; i < width; ++i) {
      neighbours[rows[i]] |= all;
    }
  }

  // It also lists the links: the cells with more than one row. A row basis leaves many with only one.
  JRES_INLINE void add_diagonals(Index width) {
    Index link_count = 0;
    for_each_cell(width, [&](Cell cell) {
      const Number negated_weight = -Numbers::read(operands_.terms, cell.number);
      const Real* coefficients = coefficients_of(cell, width);
      Index row_count = 0;
#pragma GCC unroll 3
      for (Index i = 0; i < width; ++i) {
        add(address(cell, i, i), negated_weight * (coefficients[i] * coefficients[i]));
        row_count += rows_[cell.first_place + i] >= kSpareRows ? 1 : 0;
      }
      links_[link_count] = cell;
      link_count += row_count > 1 ? 1 : 0;
    });
    link_count_ = link_count;
  }

  template <class Rows>
  JRES_INLINE void add_links(Index width, Rows* neighbours) const {
    for (const Cell cell : std::span(links_, link_count_)) {
      join(cell, width, neighbours);
      const Number negated_weight = -Numbers::read(operands_.terms, cell.number);
      const Real* coefficients = coefficients_of(cell, width);
      for_each_pair(width, [&](Index i, Index j) {
        add(address(cell, i, j), negated_weight * (coefficients[i] * coefficients[j]));
      });
    }
  }

  JRES_INLINE void read_diagonals(Index width) const {
    for_each_cell(width, [&](Cell cell) {
      const Real* coefficients = coefficients_of(cell, width);
      Number sum{};
#pragma GCC unroll 3
      for (Index i = 0; i < width; ++i) {
        sum += square_.load(address(cell, i, i)) * (coefficients[i] * coefficients[i]);
      }
      Numbers::write(operands_.gradient, cell.number, sum);
    });
  }

  JRES_INLINE void read_links(Index width) const {
    for (const Cell cell : std::span(links_, link_count_)) {
      const Real* coefficients = coefficients_of(cell, width);
      Number sum{};
      for_each_pair(width, [&](Index i, Index j) {
        sum += square_.load(address(cell, i, j)) * (coefficients[i] * coefficients[j]);
      });
      Numbers::write(operands_.gradient, cell.number, Numbers::read(operands_.gradient, cell.number) + (sum + sum));
    }
  }

  bool is_graph_;
  const Operands<Real>& operands_;
  Cells cells_;
  std::span<const Stored> cell_numbers_;
  Square<Real, Number> square_;
  Index places_;
  Index padded_places_;
  Stored* rows_;
  Stored* addresses_;
  Cell* links_;
  Index link_count_ = 0;
};

}  // namespace jres
