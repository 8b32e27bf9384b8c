// From the cells of a small member into its square, and from the results there back to the cells.
//
// Which places are padding is too irregular to branch on. So padding becomes a spare row, and its entries all go to the
// square's first few addresses. Neighbouring places get different spare rows, since sums into a single one would all
// wait for each other.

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
  SquareCells(const Operands<Real>& operands, const Layout& layout, Square<Real, Number> square, SquareCellRooms& rooms)
      : operands_(operands),
        cells_(layout.cells()),
        cell_numbers_(layout.cell_numbers()),
        square_(square),
        places_(std::ssize(cells_.table)),
        padded_places_(round_up(places_, kPlacesAtOnce)),
        rows_(rooms.rows.room_for<Stored>(padded_places_ + kWidestShortCell)),
        addresses_(rooms.addresses.room_for<Stored>((cells_.width - 1) * padded_places_)),
        links_(rooms.links.room_for<Cell>(places_)) {
    find_rows();
    for (Index distance = 1; distance < cells_.width; ++distance) {
      find_addresses(distance);
    }
  }

  // An edge adds its conductance between its ends, and makes them neighbours.
  template <class Rows>
  void add_edges(Rows* neighbours) const {
    clear_spare_entries();
    for_each_cell(2, [&](Cell edge) {
      join(edge, 2, neighbours);
      add(address(edge, 1, 0), Numbers::read(operands_.terms, edge.number));
    });
  }

  void read_edges() const {
    clear_spare_entries();
    for_each_cell(
        2, [&](Cell edge) { Numbers::write(operands_.gradient, edge.number, square_.load(address(edge, 1, 0))); });
  }

  // Any other cell c adds w c cᵀ to M, and this is the diagonal of that.
  // It also lists the links: the cells with more than one row. A row basis leaves many with only one.
  void add_diagonals(Number* diagonal) {
    with_width(cells_.width, [&](auto constant_width) {
      const Index width = constant_width;
      Index link_count = 0;
      for_each_cell(width, [&](Cell cell) {
        const Number weight = Numbers::read(operands_.terms, cell.number);
        const Real* coefficients = coefficients_of(cell, width);
        Index row_count = 0;
#pragma GCC unroll 3
        for (Index i = 0; i < width; ++i) {
          const Stored row = rows_[cell.first_place + i];
          diagonal[row] += weight * (coefficients[i] * coefficients[i]);
          row_count += row >= kSpareRows ? 1 : 0;
        }
        links_[link_count] = cell;
        link_count += row_count > 1 ? 1 : 0;
      });
      link_count_ = link_count;
    });
  }

  // Makes the rows of each link neighbours, and returns all those rows.
  template <class Rows>
  Rows join_links(Rows* neighbours) const {
    Rows linked{};
    for_each_link([&](Cell link, Index width) { linked |= join(link, width, neighbours); });
    return linked.after(kSpareRows - 1);
  }

  // The square holds −M.
  void add_links() const {
    clear_spare_entries();
    for_each_link([&](Cell link, Index width) {
      const Number negated_weight = -Numbers::read(operands_.terms, link.number);
      const Real* coefficients = coefficients_of(link, width);
      for_each_pair(width, [&](Index i, Index j) {
        add(address(link, i, j), negated_weight * (coefficients[i] * coefficients[j]));
      });
    });
  }

  // Each cell finds cᵀ Z c. That is the part from Z's diagonal, and the next function adds the rest.
  void read_diagonals(const Number* diagonal) const {
    with_width(cells_.width, [&](auto constant_width) {
      const Index width = constant_width;
      for_each_cell(width, [&](Cell cell) {
        const Real* coefficients = coefficients_of(cell, width);
        Number sum{};
#pragma GCC unroll 3
        for (Index i = 0; i < width; ++i) {
          sum += diagonal[rows_[cell.first_place + i]] * (coefficients[i] * coefficients[i]);
        }
        Numbers::write(operands_.gradient, cell.number, sum);
      });
    });
  }

  void read_links() const {
    clear_spare_entries();
    for_each_link([&](Cell link, Index width) {
      const Real* coefficients = coefficients_of(link, width);
      Number sum{};
      for_each_pair(width, [&](Index i, Index j) {
        sum += square_.load(address(link, i, j)) * (coefficients[i] * coefficients[j]);
      });
      Numbers::write(operands_.gradient, link.number, Numbers::read(operands_.gradient, link.number) + (sum + sum));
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
    Stored* addresses = addresses_ + (distance - 1) * places;
#pragma omp simd
    for (Index place = 0; place < places; ++place) {
      const Stored row = rows[place];
      const Stored other = rows[place + distance];
      const Stored earlier = row < other ? row : other;
      const Stored later = row < other ? other : row;
      addresses[place] = earlier < kSpareRows ? later & (kSpareRows - 1) : earlier * stride + later;
    }
  }

  // For a cell's places i and j, where j is the earlier one.
  Index address(Cell cell, Index i, Index j) const {
    return addresses_[(i - j - 1) * padded_places_ + cell.first_place + j];
  }

  const Real* coefficients_of(Cell cell, Index width) const { return &operands_.coefficients[0][cell.number * width]; }

  void clear_spare_entries() const {
    for (Index at = 0; at < kSpareRows; ++at) {
      square_.store(at, Number{});
    }
  }

  JRES_INLINE void add(Index at, Number term) const { square_.store(at, square_.load(at) + term); }

  template <class Visit>
  JRES_INLINE void for_each_cell(Index width, const Visit& visit) const {
    const Stored* number = cell_numbers_.data();
    for (Index place = 0; place < places_; place += width) {
      visit(Cell{*number++, static_cast<Stored>(place)});
    }
  }

  // `visit(link, width)`.
  template <class Visit>
  JRES_INLINE void for_each_link(const Visit& visit) const {
    with_width(cells_.width, [&](auto width) {
      for (const Cell link : std::span(links_, link_count_)) {
        visit(link, width);
      }
    });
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
  JRES_INLINE Rows join(Cell cell, Index width, Rows* neighbours) const {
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
    return all;
  }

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
