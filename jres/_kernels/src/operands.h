// The arrays of a call as Reals, for one member or for as many as a Real has lanes.

#pragma once

#include <functional>
#include <span>
#include <vector>

#include "call.h"
#include "memory.h"
#include "transfer.h"

namespace jres {

// The fields are those of `Call`. Where the call has no such array, they are empty.
template <class Real>
struct Operands {
  std::vector<std::span<const Real>> coefficients;
  std::vector<std::span<const Real>> terms;
  std::vector<std::span<const Real>> currents;
  std::span<const Real> stored_shares;
  bool has_stored_shares = false;
  std::span<const Real> right_sides;
  std::span<const Real> along_cells;
  Index sides = 0;

  std::vector<std::span<Real>> gradient;
  std::vector<std::span<Real>> coefficient_gradient;
  std::span<Real> conditions;  // M_ii (M⁻¹)_ii for each row.
  std::span<Real> pivots;
  std::span<Real> shares;
  std::span<Real> solution;
  std::span<Real> voltages;
};

// One member in the call's own dtype is read and written in place. Lanes go through copies, and so do wider numbers.
// It is kept from one member of a batch to the next, so that only the first allocates.
template <class Real>
class Staging {
 public:
  // The results start as zeros.
  Operands<Real>& load(const Call& call, Range members, bool may_use_stored_shares) {
    members_ = members_at<Real>(members, std::identity());
    copies_in_use_ = 0;
    results_.clear();
    const auto as_argument = [&](const Array& array) { return argument(array); };
    const auto as_result = [&](const Array& array) { return result(array); };

    load_parts(call.coefficients, operands_.coefficients, as_argument);
    load_parts(call.terms, operands_.terms, as_argument);
    load_parts(call.currents, operands_.currents, as_argument);
    operands_.has_stored_shares = may_use_stored_shares && call.stored_shares.dtype != Dtype::kOther;
    operands_.stored_shares = argument(operands_.has_stored_shares ? call.stored_shares : Array());
    operands_.right_sides = argument(call.right_sides);
    operands_.along_cells = argument(call.along_cells);
    operands_.sides = call.sides;

    load_parts(call.gradient, operands_.gradient, as_result);
    load_parts(call.coefficient_gradient, operands_.coefficient_gradient, as_result);
    operands_.pivots = result(call.pivots);
    operands_.shares = result(call.shares);
    operands_.solution = result(call.solution);
    operands_.voltages = result(call.voltages);
    return operands_;
  }

  // They last until the next load.
  std::span<Real> zeros(Index count) {
    const std::span<Real> values = room_for(count);
    std::ranges::fill(values, Real{});
    return values;
  }

  void store() const {
    for (const auto& [array, copy] : results_) {
      Transfer<Real>(array, members_).write(0, copy);
    }
  }

 private:
  static bool is_in_place(const Array& array) {
    return std::is_floating_point_v<Real> && array.dtype == kDtypeOf<Real>;
  }

  template <class Span, class Load>
  static void load_parts(const std::vector<Array>& arrays, std::vector<Span>& parts, const Load& load_one) {
    parts.resize(arrays.size());
    std::ranges::transform(arrays, parts.begin(), load_one);
  }

  std::span<Real> room_for(Index count) {
    if (count == 0) {
      return {};
    }
    if (copies_in_use_ == copies_.size()) {
      copies_.emplace_back();
    }
    Allocation& copy = copies_[copies_in_use_++];
    return {copy.room_for<Real>(count), static_cast<std::size_t>(count)};
  }

  std::span<Real> room_for(const Array& array) {
    return is_in_place(array) ? array.of<Real>(members_[0]) : room_for(array.length);
  }

  std::span<const Real> argument(const Array& array) {
    const std::span<Real> values = room_for(array);
    if (!values.empty() && !is_in_place(array)) {
      Transfer<Real>(array, members_).read(0, values);
    }
    return values;
  }

  std::span<Real> result(const Array& array) {
    const std::span<Real> values = room_for(array);
    std::ranges::fill(values, Real{});
    if (!values.empty() && !is_in_place(array)) {
      results_.emplace_back(array, values);
    }
    return values;
  }

  Members<Real> members_{};
  Operands<Real> operands_;
  std::vector<Allocation> copies_;
  std::size_t copies_in_use_ = 0;
  std::vector<std::pair<Array, std::span<Real>>> results_;
};

}  // namespace jres
