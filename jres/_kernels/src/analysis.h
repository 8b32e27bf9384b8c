// From a pattern and an order of elimination to the tree of fronts.

#pragma once

#include <span>
#include <vector>

#include "cells.h"

namespace jres {

// What an elimination takes. It is known in time linear in the cells, however much fill there is.
struct Size {
  Index entries = 0;  // Of the factor.
  Index largest_front = 0;
  Index table_length = 0;
  double work = 0;
};

class Analysis {
 public:
  // `order` lists each row that lies in a cell, once. The cells must outlive the analysis.
  Analysis(const Cells& cells, std::span<const Stored> order);

  const Size& size() const { return size_; }

  // As `tree.h` describes it.
  std::vector<Stored> table() const;

 private:
  struct Supernode {
    Stored width;
    Stored border;
    Stored parent;
  };

  Cells cells_;
  std::vector<Supernode> supernodes_;  // In postorder.
  std::vector<Stored> order_;          // It has the same fill as the one given, and each supernode is a run.
  Size size_;
};

// The table of a tree that takes all rows as one front, whatever their pattern.
std::vector<Stored> table_of_one_front(const Cells& cells);

}  // namespace jres
