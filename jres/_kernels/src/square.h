// A small symmetric matrix that is stored in full, and the cells that lie in it. An address is plain arithmetic there.

#pragma once

#include "dual.h"
#include "layout.h"
#include "operands.h"
#include "row_set.h"

namespace jres {

// Its columns lie end to end, each a whole number of strips. Any slopes are a second such matrix after the first.
template <class Real, class Number>
class Square {
 public:
  using Numbers = Arithmetic<Real, Number>;
  using Packs = std::conditional_t<Numbers::kIsDual, Dual<Pack<Real>>, Pack<Real>>;

  // A strip is the neighbouring rows of a column that are worked on at once.
  static constexpr Index kStripPacks = kIsWide<Real> ? 1 : std::max<Index>(64 / kVectorBytes, 1);
  static constexpr Index kStripRows = kStripPacks * kPackRows<Real>;

  Square(Index rows, Allocation& room)
      : order_(kSpareRows + rows), stride_(round_up(order_, kStripRows)), part_stride_(stride_ * order_) {
    entries_ = room.room_for<Real>(kParts * part_stride_);
  }

  Range rows() const { return {kSpareRows, order_}; }
  Index address(Index row, Index column) const { return column * stride_ + row; }

  // A Number, or a pack of those that starts there.
  template <class Value = Number>
  JRES_INLINE Value load(Index at) const {
    if constexpr (Numbers::kIsDual) {
      using Part = decltype(Value::value);
      return {entry<Part>(at), entry<Part>(part_stride_ + at)};
    } else {
      return entry<Value>(at);
    }
  }

  template <class Value>
  JRES_INLINE void store(Index at, Value value) const {
    if constexpr (Numbers::kIsDual) {
      using Part = decltype(Value::value);
      entry<Part>(at) = value.value;
      entry<Part>(part_stride_ + at) = value.slope;
    } else {
      entry<Value>(at) = value;
    }
  }

  // In these first columns, every strip that reaches into the lower triangle.
  void clear(Index columns) const {
    for (Index first_row = 0; first_row < order_; first_row += kStripRows) {
      for (Index column = 0; column < std::min(columns, first_row + kStripRows); ++column) {
        for_each_pack(address(first_row, column), [&](Index /*p*/, Index at) { store(at, Packs{}); });
      }
    }
  }

  // `visit(p, address)` for the packs of the strip that starts at this address.
  template <class Visit>
  JRES_INLINE static void for_each_pack(Index start, const Visit& visit) {
#pragma GCC unroll 4
    for (Index p = 0; p < kStripPacks; ++p) {
      visit(p, start + p * kPackRows<Real>);
    }
  }

 private:
  static constexpr Index kParts = Numbers::kIsDual ? 2 : 1;

  template <class Part>
  JRES_INLINE Part& entry(Index at) const {
    return *reinterpret_cast<Part*>(&entries_[at]);
  }

  Index order_;
  Index stride_;
  Index part_stride_;
  Real* entries_;
};

// Where the entries of each cell lie in the lower triangle. They are found for all cells at once, on vectors.
//
// Padding becomes a spare row, and so its entries lie in the spare columns. Neighbouring places get different spare
// rows, since sums into a single one would all wait for each other.
template <class Real, class Number>
class SquareCells {
 public:
  SquareCells(Rule rule, const Operands<Real>& operands, const Layout& layout, Square<Real, Number> square,
              Allocation& room)
      : is_graph_(rule == Rule::kGraph),
        operands_(operands),
        cells_(layout.cells()),
        cell_numbers_(layout.cell_numbers()),
        square_(square),
        places_(std::ssize(cells_.table)),
        padded_places_(round_up(places_, kPlacesAtOnce)) {
    addresses_ = room.room_for<Stored>((cells_.width + 1) * padded_places_ + kWidestShortCell);
    rows_ = addresses_ + cells_.width * padded_places_;
    find_rows();
    for (Index distance = is_graph_ ? 1 : 0; distance < cells_.width; ++distance) {
      find_addresses(distance);
    }
  }

  // An edge adds its conductance between its ends, and any other cell c adds −w c cᵀ. Each row gets its neighbours.
  template <class Rows>
  void add_to_square(Rows* neighbours) const {
    for_each_cell([&](Index cell, Index first_place, auto constant_width) {
      const Index width = constant_width;
      link(&rows_[first_place], width, neighbours);
      const Number weight = Numbers::read(operands_.terms, cell);
      if (is_graph_) {
        add(address(first_place, 1, 0), weight);
        return;
      }
      const Real* coefficients = &operands_.coefficients[0][cell * width];
#pragma GCC unroll 3
      for (Index i = 0; i < width; ++i) {
        const Number scaled = -weight * coefficients[i];
#pragma GCC unroll 3
        for (Index j = 0; j <= i; ++j) {
          add(address(first_place, i, j), scaled * coefficients[j]);
        }
      }
    });
  }

  // An edge reads the entry between its ends, and any other cell c finds cᵀ Z c.
  void read_from_square() const {
    square_.clear(kSpareRows);
    for_each_cell([&](Index cell, Index first_place, auto constant_width) {
      if (is_graph_) {
        Numbers::write(operands_.gradient, cell, square_.load(address(first_place, 1, 0)));
        return;
      }
      const Index width = constant_width;
      const Real* coefficients = &operands_.coefficients[0][cell * width];
      Number sum{};
#pragma GCC unroll 3
      for (Index i = 0; i < width; ++i) {
        Number along_row = square_.load(address(first_place, i, i)) * coefficients[i];
#pragma GCC unroll 2
        for (Index j = 0; j < i; ++j) {
          along_row += square_.load(address(first_place, i, j)) * (coefficients[j] + coefficients[j]);
        }
        sum += along_row * coefficients[i];
      }
      Numbers::write(operands_.gradient, cell, sum);
    });
  }

 private:
  using Numbers = Arithmetic<Real, Number>;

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

  // Between the row in each place and the one that comes so many places later, whether or not they share a cell.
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
  Index address(Index first_place, Index i, Index j) const {
    return addresses_[(i - j) * padded_places_ + first_place + j];
  }

  JRES_INLINE void add(Index at, Number term) const { square_.store(at, square_.load(at) + term); }

  template <class Rows>
  JRES_INLINE static void link(const Stored* rows, Index width, Rows* neighbours) {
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

  // `visit(cell, first_place, width)`.
  template <class Visit>
  JRES_INLINE void for_each_cell(const Visit& visit) const {
    with_width(cells_.width, [&](auto width) {
      const Stored* cell = cell_numbers_.data();
      for (Index place = 0; place < places_; place += width) {
        visit(*cell++, place, width);
      }
    });
  }

  bool is_graph_;
  const Operands<Real>& operands_;
  Cells cells_;
  std::span<const Stored> cell_numbers_;
  Square<Real, Number> square_;
  Index places_;
  Index padded_places_;
  Stored* addresses_;
  Stored* rows_;
};

}  // namespace jres
