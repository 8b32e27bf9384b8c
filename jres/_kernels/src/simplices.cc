#include "simplices.h"

#include <vector>

#include "call.h"

namespace jres {
namespace {

// A call writes only to its results.
template <class Range>
Array array_of(Range& values) {
  using Element = std::remove_const_t<typename Range::value_type>;
  const Dtype dtype = std::is_same_v<Element, Stored> ? Dtype::kInt32 : Dtype::kFloat64;
  return {dtype, 1, std::ssize(values), const_cast<Element*>(values.data())};
}

}  // namespace

void find_resistances(const Cells& simplices, std::span<const double> weights, Index wanted_bits, Index least_bits,
                      std::span<double> resistances) {
  const Index cells = simplices.count();
  std::vector<Stored> table(simplices.table.begin(), simplices.table.end());
  const auto run_call = [&](Operation operation, Rule rule, Index bits, std::vector<Array> arguments, Array result) {
    const Options options{static_cast<Index>(operation),
                          static_cast<Index>(rule),
                          static_cast<Index>(Given::kUnorderedCells),
                          simplices.rows,
                          cells,
                          simplices.width,
                          simplices.rows * simplices.rows,
                          bits,
                          std::min(bits, least_bits),
                          1};
    run(Call(options, arguments, {&result, 1}), Threads());
  };
  if (simplices.width == 2) {
    run_call(Operation::kInvert, Rule::kGraph, 0, {array_of(table), array_of(weights)}, array_of(resistances));
    return;
  }

  std::vector<double> signs(table.size());
  for (Index position = 0; position < std::ssize(signs); ++position) {
    signs[position] = position % simplices.width % 2 == 0 ? 1 : -1;
  }
  std::vector<double> losses(cells + simplices.rows);
  const Array faces = array_of(table);
  run_call(Operation::kLosses, Rule::kLdl, 0, {faces, faces, array_of(signs), array_of(weights)}, array_of(losses));
  const auto is_dependent = [&](Stored row) { return !simplices.is_row(row) || losses[cells + row] > 0; };
  std::ranges::replace_if(table, is_dependent, kNone);
  run_call(Operation::kInvert, Rule::kLdl, wanted_bits, {faces, array_of(signs), array_of(weights)},
           array_of(resistances));
}

}  // namespace jres
