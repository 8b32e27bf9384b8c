// The memory of the fronts that are open, and the moves between a front and its parent.

#pragma once

#include <vector>

#include "matrix.h"
#include "memory.h"
#include "schedule.h"

namespace jres {

// It is kept from one member of a batch to the next, so that only the first allocates.
template <class Real>
class OpenFronts {
 public:
  explicit OpenFronts(Threads threads) : supplies_(threads.count()) {}

  void start(const Tree& tree) { open_.resize(tree.fronts.size()); }

  // It holds anything at first.
  Matrix<Real> open(Index index, Index rows, Index columns, Index parts, Desk desk) {
    const auto shape = Matrix<Real>::of_shape(rows, columns);
    const Supply::Loan loan = supplies_[desk.worker].take(shape.bytes(parts));
    const Matrix<Real> matrix = shape.at(loan.block);
    open_[index] = {matrix, loan};
    return matrix;
  }

  Matrix<Real> operator[](Index index) const { return open_[index].matrix; }

  void close(Index index) { open_[index].loan.give_back(); }

 private:
  struct Open {
    Matrix<Real> matrix;
    Supply::Loan loan;
  };

  std::vector<Supply> supplies_;
  std::vector<Open> open_;
};

// A child's border, and after it any rows that every front ends with, as places in the parent.
struct Border {
  std::span<const Stored> places;
  Index first_in_child;
  Index parent_order;  // Without those further rows.

  Border(const Front& child, const Front& parent)
      : places(child.places), first_in_child(child.width()), parent_order(parent.order()) {}

  Index size() const { return std::ssize(places); }
  Index in_parent(Index i) const { return i < size() ? places[i] : parent_order + (i - size()); }

  // `visit(i, place)` for each of its rows in a range.
  template <class Visit>
  void for_each(Range rows, const Visit& visit) const {
    Index i = rows.begin;
    const Index end = size();
#pragma GCC unroll 4
    for (; i < end; ++i) {
      visit(i, places[i]);
    }
    for (; i < rows.end; ++i) {
      visit(i, parent_order + (i - size()));
    }
  }
};

// Adds the lower triangle of a child's border, and `further_rows` below it, to the parent.
template <class Real>
void add_to_parent(Matrix<Real> child, Matrix<Real> parent, const Border& border, Index further_rows, Index parts,
                   Threads threads) {
  const Index height = border.size() + further_rows;
  for_column_pieces({0, border.size()}, height, threads, [&](Range columns) {
    for (Index part = 0; part < parts; ++part) {
      for (Index j = columns.begin; j < columns.end; ++j) {
        const Real* source = child.part(part).column(border.first_in_child + j) + border.first_in_child;
        Real* target = parent.part(part).column(border.places[j]);
        border.for_each({j, height}, [&](Index i, Index place) { target[place] += source[i]; });
      }
    }
  });
}

// Copies both triangles of a child's border, with `further_rows` and as many columns, from the parent.
template <class Real>
void copy_from_parent(Matrix<Real> child, Matrix<Real> parent, const Border& border, Index further_rows, Index parts,
                      Threads threads) {
  const Index order = border.size() + further_rows;
  for_column_pieces({0, order}, order, threads, [&](Range columns) {
    for (Index part = 0; part < parts; ++part) {
      for (Index j = columns.begin; j < columns.end; ++j) {
        const Real* source = parent.part(part).column(border.in_parent(j));
        Real* target = child.part(part).column(border.first_in_child + j) + border.first_in_child;
        border.for_each({0, order}, [&](Index i, Index place) { target[i] = source[place]; });
      }
    }
  });
}

}  // namespace jres
