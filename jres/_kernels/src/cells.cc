#include "cells.h"

#include "scans.h"

namespace jres {

Cells Cells::trimmed() const {
  using Vector = VectorOf<Stored>;
  const auto lanes = counting<Vector>(std::make_integer_sequence<Stored, sizeof(Vector) / sizeof(Stored)>());
  const auto row_count = static_cast<Stored>(rows);
  Vector last_rows = Vector{} + kNone;
  Vector last_places = Vector{} + kNone;
  for_each_vector(table, kNone, [&](Vector given, Index first_place) {
    const auto is_in_use = given >= 0 && given < row_count;
    last_rows = is_in_use ? maximum(last_rows, given) : last_rows;
    last_places = is_in_use ? lanes + static_cast<Stored>(first_place) : last_places;
  });
  const Index places = round_up(largest_lane<Stored>(last_places) + 1, width);
  return {table.first(places), width, largest_lane<Stored>(last_rows) + 1};
}

}  // namespace jres
