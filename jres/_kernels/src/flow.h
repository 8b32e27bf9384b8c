// A solve from currents to potentials and voltages: x = M⁻¹ (b + C a) and v = Cᵀ x.
//
// The sums before the solve and the differences after it cancel as much as the solve itself. So they are taken here,
// in the same arithmetic, and only then rounded.
//
// A few more right-hand sides ride along as probes. Rounding changes each row of M by about ε times its diagonal entry,
// so the solution for that diagonal, with random signs and sizes, shows how much M magnifies it.

#pragma once

#include "cells.h"
#include "operands.h"

namespace jres {

// Each takes 16 random bits of one word.
constexpr Index kProbes = 4;

template <class Real>
class Flow {
 public:
  // Gives the operands the right-hand sides and the solution of the plain solve.
  void start(const Call& call, const Cells& columns, Index probes, Operands<Real>& operands) {
    columns_ = columns;
    potentials_ = operands.solution;
    sides_ = call.sides;
    all_sides_ = sides_ + probes;

    const auto length = static_cast<std::size_t>(call.rows * all_sides_);
    const std::span both(room_.room_for<Real>(2 * call.rows * all_sides_), 2 * length);
    std::ranges::fill(both, Real{});
    right_sides_ = both.first(length);
    solution_ = both.last(length);

    add_sources(operands);
    if (probes > 0) {
      add_probes(call, operands);
    }
    operands.right_sides = right_sides_;
    operands.solution = solution_;
    operands.sides = all_sides_;
  }

  // Writes the potentials and the voltages, and returns the relative error that the probes show.
  Error<Real> finish(const Operands<Real>& operands) const {
    Error<Real> error{};
    for (Index row = 0; row < columns_.rows; ++row) {
      const auto solved = solution_.subspan(row * all_sides_, all_sides_);
      std::ranges::copy(solved.first(sides_), potentials_.begin() + row * sides_);
      for (const Real& probe : solved.subspan(sides_)) {
        error = larger(error, rounding_of(probe));
      }
    }
    for_each_entry(operands.coefficients[0], [&](Index row, Index cell, Real coefficient) {
      add_multiple(operands.voltages.data() + cell * sides_, coefficient, solution_.data() + row * all_sides_, sides_);
    });
    return error;
  }

 private:
  template <class Visit>
  void for_each_entry(std::span<const Real> coefficients, const Visit& visit) const {
    const Index count = columns_.count();
    for (Index cell = 0; cell < count; ++cell) {
      for (Index position = cell * columns_.width; position < (cell + 1) * columns_.width; ++position) {
        if (columns_.is_row(columns_.table[position])) {
          visit(columns_.table[position], cell, coefficients[position]);
        }
      }
    }
  }

  void add_sources(const Operands<Real>& operands) const {
    for (Index row = 0; row < columns_.rows; ++row) {
      std::ranges::copy(operands.right_sides.subspan(row * sides_, sides_), right_sides_.begin() + row * all_sides_);
    }
    for_each_entry(operands.coefficients[0], [&](Index row, Index cell, Real coefficient) {
      add_multiple(right_sides_.data() + row * all_sides_, coefficient, operands.along_cells.data() + cell * sides_,
                   sides_);
    });
  }

  void add_probes(const Call& call, const Operands<Real>& operands) const {
    const std::span<const Real> terms = operands.terms[0];
    const auto first_probe = [&](Index row) -> Real& { return right_sides_[row * all_sides_ + sides_]; };
    for_each_entry(operands.coefficients[0], [&](Index row, Index cell, Real coefficient) {
      first_probe(row) += terms[cell] * coefficient * coefficient;
    });
    for (Index row = 0; row < columns_.rows; ++row) {
      const Real diagonal = call.has_row_terms ? first_probe(row) + terms[call.cells + row] : first_probe(row);
      std::uint64_t bits = scrambled(row);
      for (Index side = sides_; side < all_sides_; ++side, bits >>= 16) {
        const auto from_minus_two_to_two = static_cast<Scalar<Real>>(static_cast<std::int16_t>(bits)) / (1 << 14);
        right_sides_[row * all_sides_ + side] = diagonal * from_minus_two_to_two;
      }
    }
  }

  Cells columns_{};
  Index sides_ = 0;
  Index all_sides_ = 0;
  std::span<Real> potentials_;
  Allocation room_;
  std::span<Real> right_sides_;
  std::span<Real> solution_;
};

}  // namespace jres
