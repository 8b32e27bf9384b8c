#include "rank.h"

#include <numeric>

#include "elimination.h"
#include "residue.h"

namespace jres {
namespace {

double entry_of(const Array& array, Index member, Index position) {
  return array.with_row(member, [&](auto row) { return static_cast<double>(row[position]); });
}

void set_to_one(const Array& array, Index member, Index position) {
  array.with_row(member, [&](auto row) { row[position] = 1; });
}

// C modulo the prime, with its products.
struct Columns {
  Cells cells;
  std::vector<Residue> coefficients;

  template <class Visit>
  void for_each_entry(Index cell, const Visit& visit) const {
    for (Index position = cell * cells.width; position < (cell + 1) * cells.width; ++position) {
      if (cells.is_row(cells.table[position])) {
        visit(cells.table[position], coefficients[position]);
      }
    }
  }

  Residue voltage(Index cell, std::span<const Residue> potentials) const {
    Residue sum{};
    for_each_entry(cell, [&](Index row, Residue coefficient) { sum += coefficient * potentials[row]; });
    return sum;
  }
};

bool has_absent_cells(const Call& call, Index member) {
  const Cells cells = call.columns_of(member);
  const auto is_row = [&](Stored row) { return cells.is_row(row); };
  for (Index cell = 0; cell < cells.count(); ++cell) {
    if (entry_of(call.terms[0], member, cell) == 0 && std::ranges::any_of(cells.rows_of(cell), is_row)) {
      return true;
    }
  }
  return false;
}

// `visit(cell)` for those of positive weight. In an adjacency matrix they are too few and irregular to branch on.
template <class Real, class Visit>
void for_each_present(std::span<Real> weights, const Visit& visit) {
  constexpr Index kAtOnce = 512;
  std::array<Stored, kAtOnce> present;
  for (Index first = 0; first < std::ssize(weights); first += kAtOnce) {
    const Index end = std::min(first + kAtOnce, std::ssize(weights));
    Index count = 0;
#pragma GCC unroll 4
    for (Index cell = first; cell < end; ++cell) {
      present[count] = static_cast<Stored>(cell);
      count += weights[cell] > 0 ? 1 : 0;
    }
    std::for_each_n(present.begin(), count, visit);
  }
}

// Union and find, in which the lesser root always wins. So a parent is never later than its child.
template <class Real>
void join(const Cells& edges, std::span<Real> weights, std::span<Stored> parent) {
  std::iota(parent.begin(), parent.end(), 0);
  const auto root_of = [&](Stored vertex) {
    while (parent[vertex] != vertex) {
      parent[vertex] = parent[parent[vertex]];
      vertex = parent[vertex];
    }
    return vertex;
  };
  for_each_present(weights, [&](Index edge) {
    const auto ends = edges.rows_of(edge);
    if (edges.is_row(ends[0]) && edges.is_row(ends[1])) {
      const Stored first = root_of(ends[0]);
      const Stored second = root_of(ends[1]);
      parent[std::max(first, second)] = std::min(first, second);
    }
  });
  for (Stored& label : parent) {
    label = parent[label];
  }
}

}  // namespace

// With random weights on the present cells, the rows that they make dependent get the pivot 0. The solve then gives
// back any potentials g from their currents M g, up to a random vector on which all present cells vanish.
void find_losses(const Call& call, Index member, Pattern& pattern, Threads threads) {
  call.losses.fill(member, 0);
  if (call.given != Given::kUnorderedCells && !has_absent_cells(call, member)) {
    return;
  }
  pattern.find(call, member, false);

  Columns columns{call.columns_of(member), std::vector<Residue>(call.cells * call.cell_width)};
  for (Index position = 0; position < std::ssize(columns.coefficients); ++position) {
    columns.coefficients[position] = entry_of(call.coefficients[0], member, position);
  }
  std::vector<Residue> potentials(call.rows);
  for (Index row = 0; row < call.rows; ++row) {
    potentials[row] = Residue::of_bits(scrambled(call.cells + row));
  }
  std::vector<Residue> weights(call.cells);
  std::vector<Residue> currents(call.rows);
  for (Index cell = 0; cell < call.cells; ++cell) {
    weights[cell] = Residue::of_bits(entry_of(call.terms[0], member, cell) == 0 ? 0 : scrambled(cell));
    const Residue current = weights[cell] * columns.voltage(cell, potentials);
    columns.for_each_entry(cell, [&](Index row, Residue coefficient) { currents[row] += coefficient * current; });
  }

  std::vector<Residue> pivots(call.rows);
  std::vector<Residue> solution(call.rows);
  Operands<Residue> operands;
  operands.coefficients = {columns.coefficients};
  operands.terms = {weights};
  operands.right_sides = currents;
  operands.sides = 1;
  operands.pivots = pivots;
  operands.solution = solution;
  Elimination<Residue> elimination(call, threads);
  Layout room;
  for (Index piece = 0; piece < pattern.pieces(); ++piece) {
    if (pattern.pieces() > 1) {
      pattern.lay_out(call, piece, room);
    }
    elimination.run(operands, pattern.pieces() > 1 ? room : pattern.whole());
  }

  for (Index cell = 0; cell < call.cells; ++cell) {
    if (!(columns.voltage(cell, solution) - columns.voltage(cell, potentials)).is_zero()) {
      set_to_one(call.losses, member, cell);
    }
  }
  for (Index row = 0; row < call.rows; ++row) {
    if (pivots[row].is_zero()) {
      set_to_one(call.losses, member, call.cells + row);
    }
  }
}

void find_components(const Call& call, Index member) {
  const Cells edges{call.structure.of<const Stored>(member), 2, call.rows};
  call.terms[0].with_row(member, [&](auto weights) { join(edges, weights, call.components.of<Stored>(member)); });
}

}  // namespace jres
