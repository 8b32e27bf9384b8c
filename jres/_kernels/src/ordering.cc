// Each step eliminates a row with the fewest neighbours, and links those neighbours to each other.

#include "ordering.h"

#include <bit>

namespace jres {
namespace {

using Word = std::uint64_t;
constexpr Index kWordBits = 64;

// For each row, a bit for itself and one for each neighbour. Linking many rows at once is then a bitwise or.
class Neighbourhoods {
 public:
  explicit Neighbourhoods(Index rows) : words_(divide_rounding_up(rows, kWordBits)), bits_(rows * words_) {}

  void link(Index row, Index neighbour) { word(row, neighbour) |= bit(neighbour); }
  void unlink(Index row, Index neighbour) { word(row, neighbour) &= ~bit(neighbour); }

  // Gives a row all the neighbours of another, and returns how many it then has.
  Index join(Index row, Index other) {
    const auto own = of(row);
    const auto others = of(other);
    Index count = 0;
    for (Index i = 0; i < words_; ++i) {
      own[i] |= others[i];
      count += std::popcount(own[i]);
    }
    return count - 1;
  }

  Index degree(Index row) { return join(row, row); }

  template <class Visit>
  void for_each_neighbour(Index row, Visit visit) {
    const auto own = of(row);
    for (Index i = 0; i < words_; ++i) {
      for (Word left = own[i]; left != 0; left &= left - 1) {
        visit(i * kWordBits + std::countr_zero(left));
      }
    }
  }

 private:
  static Word bit(Index neighbour) { return Word{1} << (neighbour % kWordBits); }
  Word& word(Index row, Index neighbour) { return bits_[row * words_ + neighbour / kWordBits]; }
  std::span<Word> of(Index row) { return std::span(bits_).subspan(row * words_, words_); }

  Index words_;
  std::vector<Word> bits_;
};

// A queue of rows for each degree. A row whose degree has just changed goes to the back, so rows that lie far apart go
// first, as in multiple elimination. That keeps the tree shallow, and with it the chains of rounding errors.
class Queues {
 public:
  // Each queue is a ring, whose head is a node after all the rows.
  explicit Queues(Index rows) : rows_(rows), nodes_(2 * rows) {
    for (Index node = 0; node < 2 * rows; ++node) {
      nodes_[node] = {static_cast<Stored>(node), static_cast<Stored>(node)};
    }
  }

  void put(Index row, Index degree) {
    remove(row);
    const auto head = static_cast<Stored>(rows_ + degree);
    const Stored last = nodes_[head].previous;
    nodes_[row] = {last, head};
    nodes_[last].next = static_cast<Stored>(row);
    nodes_[head].previous = static_cast<Stored>(row);
    least_degree_ = std::min(least_degree_, degree);
  }

  // Some queue must hold a row.
  Index least_degree() {
    while (nodes_[rows_ + least_degree_].next >= rows_) {
      ++least_degree_;
    }
    return least_degree_;
  }

  Stored take() {
    const Stored row = nodes_[rows_ + least_degree()].next;
    remove(row);
    return row;
  }

 private:
  struct Node {
    Stored previous;
    Stored next;
  };

  void remove(Index row) {
    const Node node = nodes_[row];
    nodes_[node.previous].next = node.next;
    nodes_[node.next].previous = node.previous;
  }

  Index rows_;
  std::vector<Node> nodes_;
  Index least_degree_ = 0;
};

Neighbourhoods neighbourhoods_of(const Cells& cells) {
  Neighbourhoods neighbourhoods(cells.rows);
  const Index count = cells.count();
  with_width(cells.width, [&](auto width) {
    for (Index cell = 0; cell < count; ++cell) {
      const std::span<const Stored> rows(&cells.table[cell * width], width);
#pragma GCC unroll 3
      for (const Stored row : rows) {
        if (!cells.is_row(row)) {
          continue;
        }
#pragma GCC unroll 3
        for (const Stored other : rows) {
          neighbourhoods.link(row, cells.is_row(other) ? other : row);
        }
      }
    }
  });
  return neighbourhoods;
}

}  // namespace

std::vector<Stored> natural_order(const Cells& cells) {
  std::vector<Stored> order(cells.rows, kNone);
  for (const Stored row : cells.table) {
    if (cells.is_row(row)) {
      order[row] = row;
    }
  }
  std::erase(order, kNone);
  return order;
}

std::vector<Stored> minimum_degree(const Cells& padded_cells) {
  const Cells cells = padded_cells.trimmed();
  std::vector<Stored> order = natural_order(cells);
  require(cells.rows <= kMostRowsToOrder, "the matrix has too many rows to be ordered by minimum degree");

  Neighbourhoods neighbourhoods = neighbourhoods_of(cells);
  Queues queues(cells.rows);
  for (const Stored row : order) {
    queues.put(row, neighbourhoods.degree(row));
  }

  const Index count = std::ssize(order);
  for (Index turn = 0; turn < count; ++turn) {
    // Once every row touches half of the rest, the factor is nearly full in any order.
    const bool is_dense = 2 * queues.least_degree() >= count - turn;
    const Stored chosen = queues.take();
    order[turn] = chosen;
    if (is_dense) {
      std::generate(order.begin() + turn + 1, order.end(), [&] { return queues.take(); });
      break;
    }
    neighbourhoods.unlink(chosen, chosen);
    neighbourhoods.for_each_neighbour(chosen, [&](Index neighbour) {
      neighbourhoods.unlink(neighbour, chosen);
      queues.put(neighbour, neighbourhoods.join(neighbour, chosen));
    });
  }
  return order;
}

}  // namespace jres
