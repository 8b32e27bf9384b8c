// A call on a batch of members, without anything of XLA's or of CUDA's. `jres/_kernels/blocks.py` has what it means.

#pragma once

#include <span>

#include "steps.h"

namespace jres::cuda {

// What every card from Ampere on can give a block.
constexpr Index kMostSharedBytes = Index{99} * 1024;

enum class Operation : std::int8_t { kInvert, kTangent, kLogPivots, kComponents };

// An array with a row for each member, or one row that they all share.
struct Table {
  void* data = nullptr;
  Index rows = 0;
  Index length = 0;
  Index item_bytes = 0;

  template <class Item>
  JRES_INLINE Item* of_member(Index member) const {
    return data == nullptr ? nullptr : static_cast<Item*>(data) + (rows == 1 ? 0 : member) * length;
  }
};

struct Request {
  Operation operation;
  int blocks;
  int order;
  int width;
  Table cell_rows;
  Table coefficients;
  Table terms;
  Table direction;
  Table result;
  Table conditions;

  bool is_double() const { return terms.item_bytes == sizeof(double); }

  Index teams() const { return result.rows * blocks; }

  template <class Real>
  Index shared_bytes() const {
    return operation == Operation::kTangent ? Block<Real, Dual<Real>>::bytes(order) : Block<Real, Real>::bytes(order);
  }
};

template <class Real>
constexpr int largest_order() {
  int order = 1;
  while (Block<Real, Dual<Real>>::bytes(order + 1) <= kMostSharedBytes) {
    ++order;
  }
  return order;
}

// After these checks no step can leave an array, whatever the arrays hold.
inline Request checked_request(std::span<const std::int64_t> options, std::span<const Table> arguments,
                               std::span<const Table> results) {
  constexpr Index kMostItems = Index{1} << 30;
  require(options.size() == 5, "there must be five options");
  const Index is_ldl = options[1];
  const Index blocks = options[2];
  const Index order = options[3];
  const Index width = options[4];
  require(options[0] >= 0 && options[0] <= 3 && (is_ldl == 0 || is_ldl == 1), "there is no such operation");
  const auto operation = static_cast<Operation>(options[0]);
  const bool is_tangent = operation == Operation::kTangent;
  const bool has_conditions = operation == Operation::kInvert && is_ldl == 1;
  require(std::ssize(arguments) == 2 + is_ldl + (is_tangent ? 1 : 0), "the number of arguments is wrong");
  require(std::ssize(results) == (has_conditions ? 2 : 1), "the number of results is wrong");

  const Table& terms = arguments[1 + is_ldl];
  const Index real_bytes = terms.item_bytes;
  require(real_bytes == sizeof(float) || real_bytes == sizeof(double), "the terms must be floats or doubles");
  const int most_order = real_bytes == sizeof(double) ? largest_order<double>() : largest_order<float>();
  require(order >= 1 && order <= most_order, "a block does not fit in shared memory");
  require(blocks >= 1 && blocks <= kMostItems / order, "the number of blocks is out of range");
  require(width >= 1 && width <= kMostItems && terms.length <= kMostItems, "the cells are out of range");
  const Index members = results[0].rows;
  require(members <= kMostItems / blocks, "the batch is too large");

  const auto argument = [&](Index position, Index length, Index item_bytes) {
    const Table& table = arguments[position];
    require(table.rows == 1 || table.rows == members, "an argument has the wrong number of members");
    require(table.length == length && table.item_bytes == item_bytes, "an argument has the wrong shape or type");
    return table;
  };
  const auto result = [&](Index position, Index length, Index item_bytes) {
    const Table& table = results[position];
    require(table.rows == members && table.length == length && table.item_bytes == item_bytes, "a result is wrong");
    return table;
  };
  const Index cells = terms.length;
  const bool is_by_cell = operation == Operation::kInvert || is_tangent;
  const Index result_bytes = operation == Operation::kComponents ? Index{sizeof(Stored)} : real_bytes;
  return {
      .operation = operation,
      .blocks = static_cast<int>(blocks),
      .order = static_cast<int>(order),
      .width = static_cast<int>(width),
      .cell_rows = argument(0, cells * width, sizeof(Stored)),
      .coefficients = is_ldl == 1 ? argument(1, cells * width, real_bytes) : Table{},
      .terms = argument(1 + is_ldl, cells, real_bytes),
      .direction = is_tangent ? argument(2 + is_ldl, cells, real_bytes) : Table{},
      .result = result(0, is_by_cell ? cells : blocks * order, result_bytes),
      .conditions = has_conditions ? result(1, blocks * order, real_bytes) : Table{},
  };
}

// The work of one team, which is one block of one member.
template <class Real, class Team>
JRES_INLINE void serve(const Team& team, const Request& request, Index team_number, void* memory) {
  const Index i = team_number / request.blocks;
  const auto number = static_cast<int>(team_number % request.blocks);
  const Member<Real> member{
      .cell_rows = request.cell_rows.of_member<Stored>(i),
      .coefficients = request.coefficients.of_member<Real>(i),
      .terms = request.terms.of_member<Real>(i),
      .direction = request.direction.of_member<Real>(i),
      .cells = static_cast<int>(request.terms.length),
      .width = request.width,
      .blocks = request.blocks,
      .order = request.order,
  };
  const Table& result = request.result;
  Real* conditions = request.conditions.of_member<Real>(i);
  switch (request.operation) {
    case Operation::kInvert:
      return invert<Real>(team, member, number, memory, result.of_member<Real>(i), conditions);
    case Operation::kTangent:
      return invert<Dual<Real>>(team, member, number, memory, result.of_member<Real>(i), conditions);
    case Operation::kLogPivots:
      return log_pivots(team, member, number, memory, result.of_member<Real>(i));
    case Operation::kComponents:
      return components(team, member, number, memory, result.of_member<Stored>(i));
  }
}

}  // namespace jres::cuda
