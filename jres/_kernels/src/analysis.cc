// Rows are called by their turn in the order of elimination throughout, and as nodes of the tree they are columns.

#include "analysis.h"

#include <array>
#include <limits>
#include <numeric>
#include <utility>

#include "tree.h"

namespace jres {
namespace {

// Items sorted by a key, in linear time. Those with the key kNone are left out.
class Groups {
 public:
  Groups(std::span<const Stored> keys, Index key_count) : starts_(key_count + 2) {
    for (const Stored key : keys) {
      if (key != kNone) {
        ++starts_[key + 2];
      }
    }
    // Each start stands one place late at first, and reaches its own by being advanced past the group before.
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    items_.resize(starts_.back());
    for (Index item = 0; item < std::ssize(keys); ++item) {
      if (keys[item] != kNone) {
        items_[starts_[keys[item] + 1]++] = static_cast<Stored>(item);
      }
    }
  }

  std::span<const Stored> operator[](Index key) const {
    return std::span(items_).subspan(starts_[key], starts_[key + 1] - starts_[key]);
  }

  const std::vector<Stored>& all() const { return items_; }

 private:
  std::vector<Stored> starts_;
  std::vector<Stored> items_;
};

// The cells, with each row replaced by its turn.
struct CellTurns {
  Index width;
  std::vector<Stored> turns;     // kNone for padding.
  std::vector<Stored> earliest;  // For each cell, and kNone for an empty one.

  CellTurns(const Cells& cells, std::span<const Stored> order)
      : width(cells.width), turns(cells.table.size(), kNone), earliest(cells.count(), kNone) {
    std::vector<Stored> turn_of_row(cells.rows, kNone);
    for (Index turn = 0; turn < std::ssize(order); ++turn) {
      turn_of_row[order[turn]] = static_cast<Stored>(turn);
    }
    for (Index cell = 0; cell < std::ssize(earliest); ++cell) {
      for (Index i = cell * width; i < (cell + 1) * width; ++i) {
        if (cells.is_row(cells.table[i])) {
          turns[i] = turn_of_row[cells.table[i]];
          earliest[cell] = earliest[cell] == kNone ? turns[i] : std::min(earliest[cell], turns[i]);
        }
      }
    }
  }

  std::span<const Stored> of(Index cell) const { return std::span(turns).subspan(cell * width, width); }
};

// Eliminating a cell's earliest row links all its others. So the functions below need only the links from that row.

// Liu's algorithm: each row in turn adopts the root of every earlier subtree that it is linked to.
std::vector<Stored> parents_of(const CellTurns& cells, Index count) {
  const Groups uses(cells.turns, count);
  const auto width = static_cast<Stored>(cells.width);
  std::vector<Stored> parent(count, kNone);
  std::vector<Stored> shortcut(count, kNone);  // It leads towards the present root of a column's subtree.
  for (Stored row = 0; row < count; ++row) {
    for (const Stored use : uses[row]) {
      Stored column = cells.earliest[use / width];
      while (column != row) {
        const Stored above = std::exchange(shortcut[column], row);
        if (above == kNone) {
          parent[column] = row;
          break;
        }
        column = above;
      }
    }
  }
  return parent;
}

// The columns, so that each subtree is a run that ends in its root. The largest child comes first: a front takes
// memory from its first child on, so only about log n of them then wait at a time.
std::vector<Stored> postorder_of(const std::vector<Stored>& parent) {
  const auto count = static_cast<Stored>(parent.size());
  std::vector<Stored> subtree_size(count, 1);
  std::vector<Stored> largest_child(count, kNone);
  for (Stored column = 0; column < count; ++column) {
    const Stored above = parent[column];
    if (above == kNone) {
      continue;
    }
    subtree_size[above] += subtree_size[column];
    if (largest_child[above] == kNone || subtree_size[column] > subtree_size[largest_child[above]]) {
      largest_child[above] = column;
    }
  }

  // From the top down, each subtree takes its run out of its parent's.
  std::vector<Stored> postorder(count);
  std::vector<Stored> run_start(count);
  std::vector<Stored> free_end(count);
  Stored free_end_of_roots = count;
  for (Stored column = count - 1; column >= 0; --column) {
    const Stored above = parent[column];
    if (above != kNone && largest_child[above] == column) {
      run_start[column] = run_start[above];
    } else {
      Stored& end = above == kNone ? free_end_of_roots : free_end[above];
      end -= subtree_size[column];
      run_start[column] = end;
    }
    free_end[column] = run_start[column] + subtree_size[column] - 1;
    postorder[free_end[column]] = column;
  }
  return postorder;
}

// After Gilbert, Ng and Peyton. A row lies in the border of every column on the paths from its links up to itself.
// In postorder, each such path adds new columns only until it meets the one before. With +1 where a path starts and
// −1 where it stops, the sum over a subtree counts the paths through its root.
std::vector<Stored> border_sizes(const CellTurns& cells, const std::vector<Stored>& parent,
                                 const std::vector<Stored>& postorder) {
  const Index count = std::ssize(parent);
  const Groups cells_from(cells.earliest, count);
  std::vector<Stored> paths(count);
  std::vector<Stored> last_start(count);  // Of each row's paths. The first one runs on to the row itself.
  std::vector<Stored> ancestor(count);    // It leads to the lowest ancestor that has not been visited.
  std::iota(last_start.begin(), last_start.end(), 0);
  std::iota(ancestor.begin(), ancestor.end(), 0);

  const auto unvisited_ancestor = [&](Stored column) {
    while (ancestor[column] != column) {
      ancestor[column] = ancestor[ancestor[column]];
      column = ancestor[column];
    }
    return column;
  };
  for (const Stored column : postorder) {
    for (const Stored cell : cells_from[column]) {
      for (const Stored row : cells.of(cell)) {
        if (row > column) {
          ++paths[column];
          --paths[unvisited_ancestor(last_start[row])];
          last_start[row] = column;
        }
      }
    }
    if (parent[column] != kNone) {
      paths[parent[column]] += paths[column];
      ancestor[column] = parent[column];
    }
  }
  return paths;
}

// Relaxed amalgamation: a column joins its parent wherever one front with some zeros takes less work than two.
// Returns the width of the supernode that ends in each column, which is 0 if the column has joined its parent.
std::vector<Stored> supernode_widths(const std::vector<Stored>& parent, const std::vector<Stored>& border) {
  std::vector<Stored> width(parent.size(), 1);
  for (Index child = 0; child < std::ssize(parent); ++child) {
    const Stored above = parent[child];
    if (above == kNone) {
      continue;
    }
    const double apart = work_of_front(width[child], border[child]) + work_of_front(width[above], border[above]);
    const double together = work_of_front(width[child] + width[above], border[above]);
    if (together < apart) {
      width[above] += std::exchange(width[child], 0);
    }
  }
  return width;
}

}  // namespace

Analysis::Analysis(const Cells& cells, std::span<const Stored> order) : cells_(cells) {
  const Index count = std::ssize(order);
  const CellTurns cell_turns(cells, order);
  const std::vector<Stored> parent = parents_of(cell_turns, count);
  const std::vector<Stored> postorder = postorder_of(parent);
  const std::vector<Stored> border = border_sizes(cell_turns, parent, postorder);
  const std::vector<Stored> width = supernode_widths(parent, border);

  // The supernodes are in postorder if their last columns are.
  supernodes_.resize(count - std::ranges::count(width, 0));
  std::vector<Stored> supernode_of(count);
  auto index = static_cast<Stored>(supernodes_.size());
  for (Index position = count - 1; position >= 0; --position) {
    const Stored column = postorder[position];
    const Stored above = parent[column] == kNone ? kNone : supernode_of[parent[column]];
    if (width[column] == 0) {
      supernode_of[column] = above;
    } else {
      supernode_of[column] = --index;
      supernodes_[index] = {width[column], border[column], above};
    }
  }

  order_ = Groups(supernode_of, std::ssize(supernodes_)).all();
  for (Stored& column : order_) {
    column = order[column];
  }
  const Index cell_count = cells.count() - std::ranges::count(cell_turns.earliest, kNone);
  size_.table_length = kTableCounts + cell_count * (1 + cells.width);
  for (const Supernode& supernode : supernodes_) {
    const Index front_order = Index{supernode.width} + supernode.border;
    size_.entries += front_order * supernode.width;
    size_.table_length += kNumbersPerFront + front_order;
    size_.largest_front = std::max(size_.largest_front, front_order);
    size_.work += work_of_front(supernode.width, supernode.border);
  }
}

std::vector<Stored> Analysis::table() const {
  const Index count = std::ssize(order_);
  const Index front_count = std::ssize(supernodes_);
  const CellTurns cell_turns(cells_, order_);

  std::vector<Stored> parents(front_count);
  std::vector<Stored> front_of_turn(count);
  std::vector<Index> first_place(front_count + 1);
  for (Index front = 0, turn = 0; front < front_count; ++front) {
    const Supernode& supernode = supernodes_[front];
    parents[front] = supernode.parent;
    std::fill_n(front_of_turn.begin() + turn, supernode.width, static_cast<Stored>(front));
    turn += supernode.width;
    first_place[front + 1] = first_place[front] + supernode.border;
  }
  std::vector<Stored> front_of_cell = cell_turns.earliest;
  for (Stored& front : front_of_cell) {
    front = front == kNone ? kNone : front_of_turn[front];
  }
  const Groups children_of(parents, front_count);
  const Groups cells_of(front_of_cell, front_count);

  const Index place_count = first_place.back();
  const Index cell_count = std::ssize(cells_of.all());
  require(place_count <= std::numeric_limits<Stored>::max(), "the factor is too large for tables of 32 bits");
  std::vector<Stored> table;
  table.reserve(size_.table_length);
  for (const Index length : {front_count, count, place_count, cell_count}) {
    table.push_back(static_cast<Stored>(length));
  }
  for (Index front = 0; front < front_count; ++front) {
    const Supernode& supernode = supernodes_[front];
    const auto cells = static_cast<Stored>(cells_of[front].size());
    table.insert(table.end(), {supernode.width, supernode.border, supernode.parent, cells});
  }
  table.insert(table.end(), order_.begin(), order_.end());
  const Index places_start = std::ssize(table);
  table.resize(places_start + place_count);
  table.insert(table.end(), cells_of.all().begin(), cells_of.all().end());

  // A border holds turns until its parent has been laid out, and places from then on.
  const auto border_of = [&](Index front) {
    return std::span(table).subspan(places_start + first_place[front], supernodes_[front].border);
  };
  std::vector<Stored> last_front_with(count, kNone);
  std::vector<Stored> place_of(count);
  Stored own_end = 0;
  for (Stored front = 0; front < front_count; ++front) {
    const Stored own_begin = std::exchange(own_end, own_end + supernodes_[front].width);
    const auto border = border_of(front);
    auto next = border.begin();
    const auto add_to_border = [&](std::span<const Stored> turns) {
      for (const Stored turn : turns) {
        if (turn >= own_end && std::exchange(last_front_with[turn], front) != front) {
          *next++ = turn;
        }
      }
    };
    for (const Stored child : children_of[front]) {
      add_to_border(border_of(child));
    }
    for (const Stored cell : cells_of[front]) {
      add_to_border(cell_turns.of(cell));
    }
    std::ranges::sort(border);

    std::iota(place_of.begin() + own_begin, place_of.begin() + own_end, 0);
    Stored place = own_end - own_begin;
    for (const Stored turn : border) {
      place_of[turn] = place++;
    }
    for (const Stored child : children_of[front]) {
      for (Stored& turn : border_of(child)) {
        turn = place_of[turn];
      }
    }
    for (const Stored cell : cells_of[front]) {
      for (const Stored turn : cell_turns.of(cell)) {
        table.push_back(turn == kNone ? kNone : place_of[turn]);
      }
    }
  }
  return table;
}

std::vector<Stored> table_of_one_front(const Cells& cells) {
  const auto rows = static_cast<Stored>(cells.rows);
  const auto count = static_cast<Stored>(cells.count());
  if (rows == 0) {
    return std::vector<Stored>(kTableCounts);
  }
  std::vector<Stored> table(kTableCounts + kNumbersPerFront + rows + count + cells.table.size());
  const auto first_row = std::ranges::copy(std::array{1, rows, 0, count, rows, 0, kNone, count}, table.begin()).out;
  const auto first_cell = first_row + rows;
  std::iota(first_row, first_cell, 0);
  std::iota(first_cell, first_cell + count, 0);
  std::ranges::copy(cells.table, first_cell + count);
  return table;
}

}  // namespace jres
