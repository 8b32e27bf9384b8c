// How one member is to be eliminated: entry by entry, or front by front.

#pragma once

#include <optional>
#include <vector>

#include "call.h"
#include "fill.h"
#include "tree.h"

namespace jres {

// It is kept from one member of a batch to the next, so that only the first allocates.
class Layout {
 public:
  // From the call's structure. `lanes` says whether many members will share it.
  void find(const Call& call, Index member, bool has_lanes);

  // Null if it goes entry by entry.
  const Tree* tree() const { return tree_.has_value() ? &*tree_ : nullptr; }

  // These two are for that case.
  const Cells& cells() const { return cells_; }
  const Fill& fill() const { return fill_; }

  Index entries() const { return tree_.has_value() ? tree_->entries : fill_.entries(); }
  double work() const { return work_; }

 private:
  void use_table(const Call& call, std::span<const Stored> table);

  Cells cells_{};
  Fill fill_;
  std::vector<Stored> table_;
  std::optional<Tree> tree_;
  double work_ = 0;
};

}  // namespace jres
