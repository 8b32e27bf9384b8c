// Both sweeps on one block, under either rule of `rules.h`, and what a call reads from them.

#pragma once

#include "block.h"

namespace jres::cuda {

// So many neighbouring threads share a row of fill. On a card they are a warp, which skips an empty row as one.
constexpr int kRowThreads = 32;

template <class Real, class Number>
JRES_INLINE Number pivot_at(const Block<Real, Number>& block, int k, bool is_graph) {
  Number pivot = -block.lower(k, k);  // On a graph that is 0.
  if (is_graph) {
    for (int j = k + 1; j < block.size; ++j) {
      pivot += block.lower(j, k);
    }
  } else {
    Arithmetic<Real, Number>::value_of(pivot) = checked_pivot(value_of(pivot), block.diagonal[k]);
  }
  return pivot;
}

template <class Real, class Number>
JRES_INLINE Number divided(Number x, Number pivot) {
  return Arithmetic<Real, Number>::quotient(x, pivot, inverse_of(value_of(pivot)));
}

// It leaves each column as it was at its turn, and stores the pivots.
template <class Team, class Real, class Number>
JRES_INLINE void eliminate(const Team& team, const Block<Real, Number>& block, bool is_graph) {
  for (int k = 0; k < block.size; ++k) {
    const int later = block.size - 1 - k;
    team.each(later + 1, [&](int offset) {
      const Number pivot = pivot_at(block, k, is_graph);
      if (offset == 0) {
        block.pivots[k] = pivot;
      } else {
        block.shares[k + offset] = divided<Real>(block.lower(k + offset, k), pivot);
      }
    });
    team.each(later * kRowThreads, [&](int thread) {
      const int i = k + 1 + thread / kRowThreads;
      const Number entry = block.lower(i, k);
      const int end = is_graph ? i : i + 1;
      for (int j = k + 1 + thread % kRowThreads; j < end && !is_zero(entry); j += kRowThreads) {
        block.lower(i, j) += entry * block.shares[j];
      }
    });
  }
}

// Σ p_j x(j) over the rows after k. Most shares of a sparse member are 0, and all threads skip the same ones.
template <class Real, class Number, class Read>
JRES_INLINE Number weighted_by_shares(const Block<Real, Number>& block, int k, const Read& x) {
  Number sum{};
  for (int j = k + 1; j < block.size; ++j) {
    if (const Number share = block.shares[j]; !is_zero(share)) {
      sum += share * x(j);
    }
  }
  return sum;
}

// It turns the entries into the resistances of all pairs, or into M⁻¹.
template <class Team, class Real, class Number>
JRES_INLINE void sweep_back(const Team& team, const Block<Real, Number>& block, bool is_graph) {
  Number one{};
  Arithmetic<Real, Number>::value_of(one) = 1;
  for (int k = block.size - 1; k >= 0; --k) {
    const int later = block.size - 1 - k;
    team.each(later, [&](int offset) {
      const int j = k + 1 + offset;
      block.shares[j] = divided<Real>(block.lower(j, k), block.pivots[k]);
    });
    team.each(later, [&](int offset) {
      const int x = k + 1 + offset;
      block.means[x] = weighted_by_shares(block, k, [&](int j) { return block.at(j, x); });
    });
    team.each(later + 1, [&](int offset) {
      const int x = k + offset;
      const auto inverse = divided<Real>(one, block.pivots[k]);
      const auto mean_of_means = [&] { return weighted_by_shares(block, k, [&](int j) { return block.means[j]; }); };
      if (is_graph) {
        block.lower(x, k) = x == k ? Number{} : block.means[x] + inverse + -(mean_of_means() * Real{0.5});
      } else {
        block.lower(x, k) = x == k ? inverse + mean_of_means() : block.means[x];
      }
    });
  }
}

// Each cell is written by the block of its first row that lies in any, and padding by the first block.
template <class Real>
JRES_INLINE int owner_of(const Member<Real>& member, int cell) {
  const Index first = Index{cell} * member.width;
  for (Index a = first; a < first + member.width; ++a) {
    if (const Stored row = member.cell_rows[a]; row >= 0 && row / member.order < member.blocks) {
      return row / member.order;
    }
  }
  return 0;
}

// The gradient of log det M in the terms, or with duals its derivative. `conditions` gets M_ii (M⁻¹)_ii, unless null.
template <class Number, class Team, class Real>
JRES_INLINE void invert(const Team& team, const Member<Real>& member, int number, void* memory, Real* gradient,
                        Real* conditions) {
  const bool is_graph = member.coefficients == nullptr;
  Block<Real, Number> block(memory, member.order, number);
  fill_in_turn(team, member, block);
  eliminate(team, block, is_graph);
  sweep_back(team, block, is_graph);

  team.each(member.cells, [&](int cell) {
    if (owner_of(member, cell) != number) {
      return;
    }
    Number sum{};
    for_each_entry(member, block, cell, [&](int i, int j, Real factor) {
      // M⁻¹ has each entry off its diagonal twice, and the factors are those of −M.
      sum += block.lower(i, j) * (is_graph ? factor : factor * Real(i == j ? -1 : -2));
    });
    if constexpr (Arithmetic<Real, Number>::kIsDual) {
      gradient[cell] = sum.slope * block.scale;
    } else {
      gradient[cell] = sum * block.scale;
    }
  });
  team.each(conditions == nullptr ? 0 : member.order, [&](int row) {
    const int k = block.turns[row];
    conditions[block.first_row + row] = k == kNone ? 0 : block.diagonal[k] * value_of(block.lower(k, k));
  });
}

// The logarithm of each row's pivot, or 0 where that is 0. They sum to log det M.
template <class Team, class Real>
JRES_INLINE void log_pivots(const Team& team, const Member<Real>& member, int number, void* memory, Real* logarithms) {
  Block<Real, Real> block(memory, member.order, number);
  fill_in_turn(team, member, block);
  eliminate(team, block, member.coefficients == nullptr);
  team.each(member.order, [&](int row) {
    const int k = block.turns[row];
    const bool is_empty = k == kNone || block.pivots[k] == 0;
    logarithms[block.first_row + row] = is_empty ? 0 : std::log(block.pivots[k]) - std::log(block.scale);
  });
}

// The least vertex that each can reach along edges whose weight is not 0. From the last vertex down, each hands its
// earlier neighbours to the latest of them, its parent. Following the parents then leads to the least.
template <class Team, class Real>
JRES_INLINE void components(const Team& team, const Member<Real>& member, int number, void* memory, Stored* labels) {
  const Block<Real, Real> block(memory, member.order, number);
  fill_as_given(team, member, block);
  int* parents = block.turns;
  for (int k = member.order - 1; k >= 0; --k) {
    int parent = k - 1;
    while (parent >= 0 && block.lower(k, parent) == 0) {
      --parent;
    }
    team.each(parent < 0 ? 1 : parent + 1, [&](int j) {
      if (j >= parent) {
        parents[k] = parent;
      } else if (block.lower(k, j) != 0) {
        block.lower(parent, j) = 1;
      }
    });
  }
  Stored* own_labels = labels + block.first_row;
  team.each(member.order, [&](int row) {
    int least = row;
    while (parents[least] != kNone) {
      least = parents[least];
    }
    own_labels[row] = block.first_row + least;
  });
}

}  // namespace jres::cuda
