// The inversion of a member of up to about a hundred rows, strip by strip. It needs no analysis.
//
// Each column's border is a set of bits, which the forward sweep finds as it goes. The arithmetic skips every strip and
// every column outside the border. So it follows the fill, and yet a border that is nearly full runs on vectors.
//
// Within a strip, the rows outside the border come to hold anything. No entry of a border is ever made from those, so
// not even a NaN passes from one component to another.

#pragma once

#include <utility>

#include "rules.h"
#include "square_cells.h"

namespace jres {

// It is kept from one member of a batch to the next, so that only the first allocates.
struct StripRooms {
  Allocation square;
  SquareCellRooms cells;
  Allocation diagonals;
  Allocation columns;
  Allocation shares;
};

// `Rows` is a RowSet that can hold them all.
template <class Real, class Number, class Rows>
class StripSweeps {
 public:
  StripSweeps(Rule rule, const Operands<Real>& operands, const Layout& layout, StripRooms& rooms)
      : is_graph_(rule == Rule::kGraph),
        conditions_(operands.conditions),
        row_numbers_(layout.row_numbers()),
        square_(layout.cells().rows, rooms.square),
        cells_(operands, layout, square_, rooms.cells),
        rows_(square_.rows()),
        diagonal_of_m_(rooms.diagonals.room_for<Number>(2 * rows_.end)),
        diagonal_of_z_(diagonal_of_m_ + rows_.end),
        columns_(rooms.columns.room_for<Column>(rows_.end)),
        next_share_(rooms.shares.room_for<Share>(rows_.end * rows_.end / 2)) {}

  // Writes the gradient of log det M in the terms.
  void invert() {
    std::fill_n(borders_.begin(), rows_.end, Rows{});
    if (is_graph_) {
      invert_laplacian();
    } else {
      invert_by_ldl();
    }
  }

 private:
  using Numbers = Arithmetic<Real, Number>;
  using Packs = typename Square<Real, Number>::Packs;

  static constexpr Index kStripPacks = Square<Real, Number>::kStripPacks;
  static constexpr Index kStripRows = Square<Real, Number>::kStripRows;
  using Strip = std::array<Packs, kStripPacks>;

  struct Share {
    Number value;
    Stored row;
    Stored start;  // The address of the column with that number.
  };

  struct Column {
    Index k;
    Rows border;
    Number inverse_pivot;
    std::span<const Share> shares;
  };

  void invert_laplacian() {
    square_.clear(rows_.begin);
    cells_.add_edges(borders_.data());
    sweep(rows_);
    cells_.read_edges();
  }

  // In a very sparse matrix most rows have no neighbour. Minimum degree puts them first, and they need no square.
  void invert_by_ldl() {
    std::fill_n(diagonal_of_m_, rows_.end, Number{});
    cells_.add_diagonals(diagonal_of_m_);
    const Rows linked_rows = cells_.join_links(borders_.data());
    const Range linked{linked_rows.empty() ? rows_.end : linked_rows.first(), rows_.end};

    std::fill_n(diagonal_of_z_, kSpareRows, Number{});
    for (Index k = rows_.begin; k < linked.begin; ++k) {
      Number pivot = checked(diagonal_of_m_[k], k);
      diagonal_of_z_[k] = Numbers::quotient(Numbers::one(), pivot, inverse_of(Numbers::value_of(pivot)));
    }

    square_.clear(linked.begin);
    cells_.add_links();
    sweep(linked);
    for (Index k = linked.begin; k < linked.end; ++k) {
      diagonal_of_z_[k] = entry(k, k);
    }

    cells_.read_diagonals(diagonal_of_z_);
    cells_.read_links();
    for (Index k = rows_.begin; !conditions_.empty() && k < rows_.end; ++k) {
      conditions_[row_numbers_[k - rows_.begin]] =
          Numbers::value_of(diagonal_of_m_[k]) * Numbers::value_of(diagonal_of_z_[k]);
    }
  }

  // A column with no border has its result at once. The others are listed for the way back.
  void sweep(Range rows) {
    Column* last = columns_;
    for (Index k = rows.begin; k < rows.end; ++k) {
      const Rows border = borders_[k].after(k);
      Number pivot = pivot_of(k, border);
      const Real inverse = inverse_of(Numbers::value_of(pivot));
      const Number inverse_pivot = Numbers::quotient(Numbers::one(), pivot, inverse);
      if (border.empty()) {
        square_.store(square_.address(k, k), is_graph_ ? Number{} : inverse_pivot);
        continue;
      }
      const Column column{k, border, inverse_pivot, find_shares(k, border, pivot, inverse)};
      borders_[border.first()] |= border;  // The first row of a border inherits all the others.
      add_fill(column);
      *last++ = column;
    }
    while (last > columns_) {
      const Column column = *--last;
      multiply_by_shares(column);
      finish_column(column);
    }
  }

  JRES_INLINE Number entry(Index row, Index column) const { return square_.load(square_.address(row, column)); }

  // `visit(first_row, later)` for each strip in a column's border. So many rows of the border come after that strip.
  template <class Visit>
  JRES_INLINE void for_each_strip(Rows border, const Visit& visit) const {
    for (Rows rest = border; !rest.empty();) {
      const Index first_row = rest.first() & -kStripRows;
      rest = rest.after(first_row + kStripRows - 1);
      visit(first_row, rest.size());
    }
  }

  // In LDLᵀ the square's diagonal holds only the fill.
  JRES_INLINE Number pivot_of(Index k, Rows border) const {
    if (!is_graph_) {
      return checked(diagonal_of_m_[k] + -entry(k, k), k);
    }
    Number pivot{};
    border.for_each([&](Index row) { pivot += entry(row, k); });
    return pivot;
  }

  JRES_INLINE Number checked(Number pivot, Index k) const {
    Numbers::value_of(pivot) = checked_pivot(Numbers::value_of(pivot), Numbers::value_of(diagonal_of_m_[k]));
    return pivot;
  }

  JRES_INLINE std::span<const Share> find_shares(Index k, Rows border, Number pivot, Real inverse) {
    Share* next = next_share_;
    border.for_each([&](Index row) {
      const Number share = Numbers::quotient(entry(row, k), pivot, inverse);
      *next++ = {share, static_cast<Stored>(row), static_cast<Stored>(square_.address(0, row))};
    });
    return {std::exchange(next_share_, next), next};
  }

  // Only the lower triangle needs it, so a strip leaves out the columns that come after it.
  JRES_INLINE void add_fill(const Column& column) const {
    const Index k = column.k;
    const std::span<const Share> shares = column.shares;
    for_each_strip(column.border, [&](Index first_row, Index later) {
      Strip own;
      square_.for_each_pack(square_.address(first_row, k), [&](Index p, Index at) { own[p] = load_pack(at); });
      for (const Share& target : shares.first(shares.size() - later)) {
        const Number share = target.value;
        square_.for_each_pack(target.start + first_row, [&](Index p, Index at) {
          square_.store(at, plus_product(load_pack(at), own[p], share));
        });
      }
    });
  }

  // Leaves t in column k.
  JRES_INLINE void multiply_by_shares(const Column& column) const {
    const Index k = column.k;
    const std::span<const Share> shares = column.shares;
    for_each_strip(column.border, [&](Index first_row, Index /*later*/) {
      Strip t{};
      for (const Share& share : shares) {
        square_.for_each_pack(share.start + first_row,
                              [&](Index p, Index at) { t[p] = plus_product(t[p], load_pack(at), share.value); });
      }
      square_.for_each_pack(square_.address(first_row, k), [&](Index p, Index at) { square_.store(at, t[p]); });
    });
  }

  // From t to the results, in column k and in row k.
  JRES_INLINE void finish_column(const Column& column) const {
    const Index k = column.k;
    Number shares_dot_t{};
    for (const Share& share : column.shares) {
      const Number t = entry(share.row, k);
      shares_dot_t += share.value * t;
      if (!is_graph_) {
        square_.store(share.start + k, t);
      }
    }
    if (!is_graph_) {
      square_.store(square_.address(k, k), column.inverse_pivot + shares_dot_t);
      return;
    }

    const Number own = column.inverse_pivot + shares_dot_t * (Real{} - Scalar<Real>{0.5});
    for (const Share& share : column.shares) {
      const Number resistance = entry(share.row, k) + own;
      square_.store(square_.address(share.row, k), resistance);
      square_.store(share.start + k, resistance);
    }
    square_.store(square_.address(k, k), Number{});
  }

  JRES_INLINE Packs load_pack(Index at) const { return square_.template load<Packs>(at); }

  bool is_graph_;
  std::span<Real> conditions_;
  std::span<const Stored> row_numbers_;
  Square<Real, Number> square_;
  SquareCells<Real, Number> cells_;
  Range rows_;
  Number* diagonal_of_m_;
  Number* diagonal_of_z_;
  Column* columns_;
  Share* next_share_;
  std::array<Rows, Rows::kMostRows> borders_;  // Until its turn, a row has its earlier neighbours here too.
};

}  // namespace jres
