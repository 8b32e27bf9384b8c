// One small member as a dense block in memory that a team shares, and how it is made from raw cells.
//
// A team is a CUDA block, or some threads of a CPU. All its threads run the same code. `team.each(count, step)` shares
// out the calls step(0), …, step(count − 1), and then waits for all of them. So a step must write nothing that another
// call of the same step reads, and `team.add(target, x)` is the one way in which two of them may write the same place.

#pragma once

#include <cmath>
#include <cstdint>

#include "../dual.h"
#include "../rules.h"

namespace jres::cuda {

// The arrays of one member. Its rows are cut into blocks of one order, and no cell may touch two of those.
template <class Real>
struct Member {
  const Stored* cell_rows;   // `width` for each cell. Any row that lies in no block is padding.
  const Real* coefficients;  // Likewise. A graph has none, and takes the rule without subtraction.
  const Real* terms;         // The weight of each cell.
  const Real* direction;     // The change of those, for a derivative.
  int cells;
  int width;
  int blocks;
  int order;
};

// The lower triangle of −M, packed by rows, and a few numbers for each row. A row without entries gets no turn, so
// padding costs nothing.
template <class Real, class Number>
struct Block {
  Number* entries;  // By turn, as are the next four.
  Number* pivots;
  Number* shares;
  Number* means;
  Real* diagonal;  // Of M.
  Real* keys;      // By row, as are the next three. Rows take their turns in this order.
  Real* heaviest;
  Real* lightest;
  int* turns;
  int first_row;
  int size;    // The number of turns.
  Real scale;  // The power of two that the terms are multiplied by.

  static constexpr Index triangle(Index order) { return order * (order + 1) / 2; }

  static constexpr Index bytes(Index order) {
    return (triangle(order) + 3 * order) * Index{sizeof(Number)} + order * Index{4 * sizeof(Real) + sizeof(int)};
  }

  JRES_INLINE Block(void* memory, int order, int number)
      : entries(static_cast<Number*>(memory)),
        pivots(entries + triangle(order)),
        shares(pivots + order),
        means(shares + order),
        diagonal(reinterpret_cast<Real*>(means + order)),
        keys(diagonal + order),
        heaviest(keys + order),
        lightest(heaviest + order),
        turns(reinterpret_cast<int*>(lightest + order)),
        first_row(number * order),
        size(order),
        scale(1) {}

  // For later ≥ earlier.
  JRES_INLINE Number& lower(int later, int earlier) const { return entries[later * (later + 1) / 2 + earlier]; }

  JRES_INLINE Number& at(int i, int j) const { return i >= j ? lower(i, j) : lower(j, i); }

  // kNone for a row of another block, and for one without a turn.
  JRES_INLINE int turn_of(Stored row, int order) const {
    return row >= first_row && row - first_row < order ? turns[row - first_row] : kNone;
  }
};

template <class Real>
JRES_INLINE Real value_of(Real x) {
  return x;
}

template <class Real>
JRES_INLINE Real value_of(Dual<Real> x) {
  return x.value;
}

template <class Real>
JRES_INLINE bool is_zero(Real x) {
  return x == 0;
}

template <class Real>
JRES_INLINE bool is_zero(Dual<Real> x) {
  return x.value == 0 && x.slope == 0;
}

// `use(i, j, factor)` for the turns i ≥ j of each entry of −M to which the cell adds its term times that factor.
template <class Real, class Number, class Use>
JRES_INLINE void for_each_entry(const Member<Real>& member, const Block<Real, Number>& block, int cell,
                                const Use& use) {
  const Index first = Index{cell} * member.width;
  for (Index a = first; a < first + member.width; ++a) {
    const int i = block.turn_of(member.cell_rows[a], member.order);
    for (Index b = first; i != kNone && b < first + member.width; ++b) {
      const int j = block.turn_of(member.cell_rows[b], member.order);
      if (j == kNone || j > i) {
        continue;
      }
      if (member.coefficients != nullptr) {
        use(i, j, -member.coefficients[a] * member.coefficients[b]);
      } else if (j < i) {
        use(i, j, Real{1});
      }
    }
  }
}

template <class Team, class Real, class Number>
JRES_INLINE void assemble(const Team& team, const Member<Real>& member, const Block<Real, Number>& block) {
  team.each(static_cast<int>(block.triangle(block.size)), [&](int entry) { block.entries[entry] = Number{}; });
  team.each(member.cells, [&](int cell) {
    for_each_entry(member, block, cell, [&](int i, int j, Real factor) {
      Number& entry = block.lower(i, j);
      team.add(Arithmetic<Real, Number>::value_of(entry), member.terms[cell] * block.scale * factor);
      if constexpr (Arithmetic<Real, Number>::kIsDual) {
        team.add(entry.slope, member.direction[cell] * block.scale * factor);
      }
    });
  });
}

// Each row's key, and its largest and least entry. The backward sweep subtracts up to k times its result at a vertex
// that has k neighbours of like weight, so such hubs go last. Any other matrix keeps its order.
template <class Team, class Real, class Number>
JRES_INLINE void survey(const Team& team, const Member<Real>& member, const Block<Real, Number>& block) {
  team.each(member.order, [&](int row) {
    Real total = 0;
    Real heaviest = 0;
    Real lightest = std::numeric_limits<Real>::max();
    for (int other = 0; other < member.order; ++other) {
      const Real size = std::fabs(value_of(block.at(row, other)));
      total += size;
      heaviest = size > heaviest ? size : heaviest;
      lightest = size > 0 && size < lightest ? size : lightest;
    }
    // No key may be NaN, or two rows could get the same turn.
    const Real neighbours = total / heaviest;
    const bool is_sorted = member.coefficients == nullptr && neighbours >= 1;
    block.keys[row] = total == 0 ? 0 : (is_sorted ? neighbours : 1);
    block.heaviest[row] = heaviest;
    block.lightest[row] = lightest;
  });
}

// The power of two that puts the largest and the least entry equally far from 1, where fill is safest from underflow.
template <class Real, class Number>
JRES_INLINE Real centring_scale(const Block<Real, Number>& block, int order) {
  Real heaviest = 0;
  Real lightest = std::numeric_limits<Real>::max();
  for (int row = 0; row < order; ++row) {
    heaviest = std::fmax(heaviest, block.heaviest[row]);
    lightest = std::fmin(lightest, block.lightest[row]);
  }
  if (heaviest == 0 || heaviest > std::numeric_limits<Real>::max()) {
    return 1;
  }
  constexpr int kLimit = std::numeric_limits<Real>::max_exponent - 2;
  const int exponent = -(std::ilogb(heaviest) + std::ilogb(lightest)) / 2;
  return std::ldexp(Real{1}, std::clamp(exponent, -kLimit, +kLimit));
}

// The block with the rows in their own order.
template <class Team, class Real, class Number>
JRES_INLINE void fill_as_given(const Team& team, const Member<Real>& member, const Block<Real, Number>& block) {
  team.each(member.order, [&](int row) { block.turns[row] = row; });
  assemble(team, member, block);
}

// The block as the sweeps take it: ordered, scaled and without its empty rows.
template <class Team, class Real, class Number>
JRES_INLINE void fill_in_turn(const Team& team, const Member<Real>& member, Block<Real, Number>& block) {
  fill_as_given(team, member, block);
  survey(team, member, block);
  team.each(member.order, [&](int row) {
    const Real key = block.keys[row];
    int before = 0;
    for (int other = 0; other < member.order; ++other) {
      const Real other_key = block.keys[other];
      before += other_key > 0 && (other_key < key || (other_key == key && other < row)) ? 1 : 0;
    }
    block.turns[row] = key > 0 ? before : kNone;
  });

  block.size = 0;
  for (int row = 0; row < member.order; ++row) {
    block.size += block.keys[row] > 0 ? 1 : 0;
  }
  block.scale = centring_scale(block, member.order);
  assemble(team, member, block);
  team.each(block.size, [&](int k) { block.diagonal[k] = -value_of(block.lower(k, k)); });
}

}  // namespace jres::cuda
