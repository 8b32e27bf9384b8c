#include "tree.h"

namespace jres {
namespace {

constexpr const char* kDamaged = "the tables of the plan are damaged, or belong to another network";

// Hands out one stretch of a table after another.
class Reader {
 public:
  explicit Reader(std::span<const Stored> table) : rest_(table) {}

  std::span<const Stored> take(Index length) {
    require(0 <= length && length <= std::ssize(rest_), kDamaged);
    const auto taken = rest_.first(length);
    rest_ = rest_.subspan(length);
    return taken;
  }

 private:
  std::span<const Stored> rest_;
};

std::span<const Stored> checked_distinct(std::span<const Stored> indices, Index bound) {
  std::vector<char> is_seen(bound);
  for (const Stored index : indices) {
    require(0 <= index && index < bound && is_seen[index] == 0, kDamaged);
    is_seen[index] = 1;
  }
  return indices;
}

void check_places(const Front& front, Index parent_order) {
  Stored previous = kNone;
  for (const Stored place : front.places) {
    require(previous < place, kDamaged);
    previous = place;
  }
  require(previous < parent_order, kDamaged);
}

// Threads take whole subtrees as runs of fronts, so each subtree must be the run that ends in its root.
void check_children(std::vector<Front>& fronts) {
  for (Index index = 0; index < std::ssize(fronts); ++index) {
    Front& front = fronts[index];
    if (front.parent == kNone) {
      check_places(front, 0);
      continue;
    }
    const Front& parent = fronts[front.parent];
    check_places(front, parent.order());
    const Index fronts_before = (index - front.subtree_size) - (front.parent - parent.subtree_size);
    require(fronts_before >= 0, kDamaged);
    front.is_first_child = fronts_before == 0;
  }
}

}  // namespace

Tree::Tree(std::span<const Stored> table, const Bounds& bounds) {
  Reader whole(table);
  const auto counts = whole.take(kTableCounts);
  const Index front_count = counts[0];
  Reader descriptions(whole.take(kNumbersPerFront * front_count));
  Reader rows(checked_distinct(whole.take(counts[1]), bounds.rows));
  Reader places(whole.take(counts[2]));
  Reader cells(checked_distinct(whole.take(counts[3]), bounds.cells));
  Reader cell_places(whole.take(counts[3] * bounds.cell_width));

  fronts.resize(front_count);
  for (Index index = 0; index < front_count; ++index) {
    const auto description = descriptions.take(kNumbersPerFront);
    Front& front = fronts[index];
    front.rows = rows.take(description[0]);
    front.places = places.take(description[1]);
    front.parent = description[2];
    front.cells = cells.take(description[3]);
    front.cell_places = cell_places.take(description[3] * bounds.cell_width);
    require(front.width() > 0, kDamaged);

    if (front.parent != kNone) {
      require(index < front.parent && front.parent < front_count, kDamaged);
      fronts[front.parent].subtree_size += front.subtree_size;
    }
    front.first_entry = entries;
    entries += front.order() * front.width();
    require(entries <= bounds.entries, "the factor has more entries than were planned for");
    work += front.work();
  }
  check_children(fronts);
}

void renumber(std::span<Stored> table, std::span<const Stored> row_numbers, std::span<const Stored> cell_numbers) {
  const Index first_row = kTableCounts + kNumbersPerFront * table[0];
  for (Stored& row : table.subspan(first_row, table[1])) {
    row = row_numbers[row];
  }
  for (Stored& cell : table.subspan(first_row + table[1] + table[2], table[3])) {
    cell = cell_numbers[cell];
  }
}

}  // namespace jres
