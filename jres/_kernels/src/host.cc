// What Python calls directly, while it loads the library and while it plans. See `library.py` and `analysis.py`.

#include <new>

#include "analysis.h"
#include "export.h"
#include "ordering.h"
#include "simplices.h"

namespace jres {
namespace {

enum Status : std::uint8_t { kDone, kOutOfMemory, kRefused };

template <class Function>
int status_of(const Function& function) noexcept {
  try {
    function();
    return kDone;
  } catch (const std::bad_alloc&) {
    return kOutOfMemory;
  } catch (const std::exception&) {
    return kRefused;
  }
}

// The tables of a batch, end to end.
struct Batch {
  const Stored* table;
  std::int64_t members;
  std::int64_t cells;
  std::int64_t width;
  std::int64_t rows;

  Cells member(Index index) const {
    require(width > 0, "a cell must have a row");
    return {std::span(table + index * cells * width, cells * width), width, rows};
  }
};

}  // namespace
}  // namespace jres

using jres::Index;
using jres::Stored;

// It rises with every change to how the library is called, or to its tables.
JRES_EXPORT int jres_interface_version() { return 4; }

// How many of the builds for later processors this one can run: 1 for AVX2, and 2 for AVX-512 as well.
JRES_EXPORT int jres_processor_level() {
#ifdef __x86_64__
  const bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                        __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
  const bool has_avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                          __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw");
  if (has_avx2) {
    return has_avx512 ? 2 : 1;
  }
#endif
  return 0;
}

// The turn of each row of each member in the order of minimum degree. Rows that lie in no cell come last.
JRES_EXPORT int jres_minimum_degree(const jres::Batch* batch, Stored* turns) {
  return jres::status_of([&] {
    for (Index member = 0; member < batch->members; ++member) {
      const std::span turn_of_row(turns + member * batch->rows, batch->rows);
      std::ranges::fill(turn_of_row, jres::kNone);
      Stored next = 0;
      for (const Stored row : jres::minimum_degree(batch->member(member))) {
        turn_of_row[row] = next++;
      }
      for (Stored& turn : turn_of_row) {
        turn = turn == jres::kNone ? next++ : turn;
      }
    }
  });
}

// The fields of each member's `Size`, if its rows are eliminated in the order of their numbers.
JRES_EXPORT int jres_sizes(const jres::Batch* batch, double* sizes) {
  return jres::status_of([&] {
    for (Index member = 0; member < batch->members; ++member) {
      const jres::Cells cells = batch->member(member);
      const jres::Size size = jres::Analysis(cells, jres::natural_order(cells)).size();
      *sizes++ = static_cast<double>(size.entries);
      *sizes++ = static_cast<double>(size.largest_front);
      *sizes++ = static_cast<double>(size.table_length);
      *sizes++ = size.work;
    }
  });
}

// The table of the first member's tree, for the same order. `length` must be what `jres_sizes` gave.
JRES_EXPORT int jres_tree(const jres::Batch* batch, Stored* table, std::int64_t length) {
  return jres::status_of([&] {
    const jres::Cells cells = batch->member(0);
    const std::vector<Stored> made = jres::Analysis(cells, jres::natural_order(cells)).table();
    jres::require(std::ssize(made) == length, "the table has another length");
    std::ranges::copy(made, table);
  });
}

// The resistances of many complexes, whose simplices lie end to end as one member. Complex i has those from
// `starts[i]` up to the next, and `rows[i]` faces. With none it is left out.
JRES_EXPORT int jres_resistances(const jres::Batch* batch, double* resistances, const double* weights,
                                 const Stored* starts, const Stored* rows, std::int64_t count, std::int64_t wanted_bits,
                                 std::int64_t least_bits) {
  return jres::status_of([&] {
    const jres::Cells all = batch->member(0);
    for (Index i = 0; i < count; ++i) {
      const jres::Range own{starts[i], starts[i + 1]};
      jres::require(0 <= own.begin && own.begin <= own.end && own.end <= all.count(), "the starts are out of order");
      if (rows[i] > 0 && !own.empty()) {
        const jres::Cells simplices{all.table.subspan(own.begin * all.width, own.size() * all.width), all.width,
                                    rows[i]};
        jres::find_resistances(simplices, {weights + own.begin, weights + own.end}, wanted_bits, least_bits,
                               {resistances + own.begin, resistances + own.end});
      }
    }
  });
}
