// The arrays of a call as Reals, for one member or for as many as a Real has lanes.

#pragma once

#include <span>
#include <vector>

#include "call.h"
#include "memory.h"
#include "numbers.h"

namespace jres {

// The fields are those of `Call`. Where the call has no such array, they are empty.
template <class Real>
struct Operands {
  std::vector<std::span<const Real>> coefficients;
  std::vector<std::span<const Real>> terms;
  std::vector<std::span<const Real>> currents;
  std::vector<std::span<const Real>> pair_terms;
  std::span<const Real> stored_shares;
  bool has_stored_shares = false;
  std::span<const Real> right_sides;
  std::span<const Real> along_cells;
  Index sides = 0;

  std::vector<std::span<Real>> gradient;
  std::vector<std::span<Real>> coefficient_gradient;
  std::vector<std::span<Real>> pair_gradient;
  std::span<Real> conditions;  // M_ii (M⁻¹)_ii for each row.
  std::span<Real> pivots;
  std::span<Real> shares;
  std::span<Real> solution;
  std::span<Real> voltages;
};

// Between the rows of several members and one row of vectors, a square at a time. Lanes past the last member repeat it.
template <class Vector>
void into_lanes(const Array& array, Range members, std::span<Vector> vectors) {
  constexpr Index kSize = kLanes<Vector>;
  const auto row_of = [&](Index lane) {
    return array.of<Scalar<Vector>>(std::min(members.begin + lane, members.end - 1));
  };
  Index i = 0;
  for (; i + kSize <= array.length; i += kSize) {
    std::array<Vector, kSize> square;
#pragma GCC unroll 16
    for (Index lane = 0; lane < kSize; ++lane) {
      std::memcpy(&square[lane], &row_of(lane)[i], sizeof(Vector));
    }
    transpose(square);
    std::memcpy(&vectors[i], square.data(), sizeof(square));
  }
  for (; i < array.length; ++i) {
    for (Index lane = 0; lane < kSize; ++lane) {
      reinterpret_cast<Scalar<Vector>*>(&vectors[i])[lane] = row_of(lane)[i];
    }
  }
}

template <class Vector>
void out_of_lanes(std::span<const Vector> vectors, const Array& array, Range members) {
  constexpr Index kSize = kLanes<Vector>;
  const auto row_of = [&](Index lane) { return array.of<Scalar<Vector>>(members.begin + lane); };
  Index i = 0;
  for (; i + kSize <= array.length; i += kSize) {
    std::array<Vector, kSize> square;
    std::memcpy(square.data(), &vectors[i], sizeof(square));
    transpose(square);
    for (Index lane = 0; lane < members.size(); ++lane) {
      std::memcpy(&row_of(lane)[i], &square[lane], sizeof(Vector));
    }
  }
  for (; i < array.length; ++i) {
    for (Index lane = 0; lane < members.size(); ++lane) {
      row_of(lane)[i] = vectors[i][lane];
    }
  }
}

// One member in the call's own dtype is read and written in place. Lanes go through copies, and so do wider numbers.
// It is kept from one member of a batch to the next, so that only the first allocates.
template <class Real>
class Staging {
 public:
  // The results start as zeros.
  Operands<Real>& load(const Call& call, Range members, bool may_use_stored_shares) {
    members_ = members;
    copies_in_use_ = 0;
    results_.clear();
    const auto as_argument = [&](const Array& array) { return argument(array); };
    const auto as_result = [&](const Array& array) { return result(array); };

    load_parts(call.coefficients, operands_.coefficients, as_argument);
    load_parts(call.terms, operands_.terms, as_argument);
    load_parts(call.currents, operands_.currents, as_argument);
    load_parts(call.pair_terms, operands_.pair_terms, as_argument);
    operands_.has_stored_shares = may_use_stored_shares && call.stored_shares.dtype != Dtype::kOther;
    operands_.stored_shares = argument(operands_.has_stored_shares ? call.stored_shares : Array());
    operands_.right_sides = argument(call.right_sides);
    operands_.along_cells = argument(call.along_cells);
    operands_.sides = call.sides;

    load_parts(call.gradient, operands_.gradient, as_result);
    load_parts(call.coefficient_gradient, operands_.coefficient_gradient, as_result);
    load_parts(call.pair_gradient, operands_.pair_gradient, as_result);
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
      if constexpr (kHasLanes) {
        out_of_lanes<Real>(copy, array, members_);
      } else if (array.dtype == Dtype::kFloat32) {
        convert<Real, float>(copy, array.template of<float>(members_.begin));
      } else {
        convert<Real, double>(copy, array.template of<double>(members_.begin));
      }
    }
  }

 private:
  static constexpr bool kHasLanes = kLanes<Real> != 1;

  static bool is_in_place(const Array& array) {
    return std::is_floating_point_v<Real> && kIsSingle<Real> == (array.dtype == Dtype::kFloat32);
  }

  template <class From, class To>
  static void convert(std::span<const From> from, std::span<To> to) {
    std::ranges::transform(from, to.begin(), [](const From& x) { return static_cast<To>(static_cast<double>(x)); });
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
    copy.grow_to(count * Index{sizeof(Real)});
    return {static_cast<Real*>(copy.data()), static_cast<std::size_t>(count)};
  }

  std::span<Real> room_for(const Array& array) {
    return is_in_place(array) ? array.of<Real>(members_.begin) : room_for(array.length);
  }

  std::span<const Real> argument(const Array& array) {
    const std::span<Real> values = room_for(array);
    if (values.empty() || is_in_place(array)) {
      return values;
    }
    if constexpr (kHasLanes) {
      into_lanes(array, members_, values);
    } else if (array.dtype == Dtype::kFloat32) {
      convert(array.of<const float>(members_.begin), values);
    } else {
      convert(array.of<const double>(members_.begin), values);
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

  Range members_{};
  Operands<Real> operands_;
  std::vector<Allocation> copies_;
  std::size_t copies_in_use_ = 0;
  std::vector<std::pair<Array, std::span<Real>>> results_;
};

}  // namespace jres
