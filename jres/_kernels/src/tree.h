// The tree of fronts, which is all that the sweeps know of a pattern.
//
// A front is a dense symmetric block. Its first rows are its own, and are eliminated there. The rest are its border:
// later rows, all of which lie in its parent too. A row's position within a front is its place.
//
// The tree travels as one flat table, so that it is an ordinary array to JAX:
//
//   4 counts      of the fronts, the rows, the places and the cells
//   fronts        for each in postorder: its own rows, its border, its parent and its cells, as 3 counts and an index
//   rows          the own rows of one front after another
//   places        where each row of each border lies in the parent, in rising order
//   cells         those of one front after another. A cell belongs to the front of its earliest row
//   cell places   where each row of each of those cells lies in that front. Any place out of range is padding
//
// Anything after that is padding.

#pragma once

#include <span>
#include <vector>

#include "index.h"

namespace jres {

constexpr Index kTableCounts = 4;
constexpr Index kNumbersPerFront = 4;

// Roughly the nanoseconds of both sweeps and their derivative, for so many own rows and so many in the border.
inline double work_of_front(double width, double border) {
  constexpr double kOverhead = 250;
  constexpr double kPerColumn = 300;
  constexpr double kPerMovedEntry = 2;
  constexpr double kPerUpdate = 0.3;
  const double updates = width * (border * border + border * width + width * width / 3);
  return kOverhead + kPerColumn * width + kPerMovedEntry * border * border + kPerUpdate * updates;
}

struct Front {
  std::span<const Stored> rows;
  std::span<const Stored> places;
  std::span<const Stored> cells;
  std::span<const Stored> cell_places;
  Index first_entry = 0;  // Of its columns, in a factor that is stored front by front.
  Stored parent = kNone;
  Stored subtree_size = 1;
  bool is_first_child = false;

  Index width() const { return std::ssize(rows); }
  Index order() const { return std::ssize(rows) + std::ssize(places); }
  bool is_leaf() const { return subtree_size == 1; }

  double work() const { return work_of_front(static_cast<double>(rows.size()), static_cast<double>(places.size())); }
};

// The sizes that a table must keep within.
struct Bounds {
  Index rows;
  Index cells;
  Index cell_width;
  Index entries;
};

// A view of a table, which must outlive it.
struct Tree {
  std::vector<Front> fronts;
  Index entries = 0;
  double work = 0;

  // Throws unless the sweeps can follow every index, and no two fronts share a row or a cell.
  // Only the cell places are checked where they are used, so no tree comes about in any other way.
  Tree(std::span<const Stored> table, const Bounds& bounds);
};

// Replaces each row and each cell of a sound table by its entry in these lists.
void renumber(std::span<Stored> table, std::span<const Stored> row_numbers, std::span<const Stored> cell_numbers);

}  // namespace jres
