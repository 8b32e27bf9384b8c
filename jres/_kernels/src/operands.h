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
  std::span<const Real> coefficients;
  std::vector<std::span<const Real>> terms;
  std::vector<std::span<const Real>> currents;
  std::span<const Real> stored_shares;
  std::span<const Real> right_sides;

  std::vector<std::span<Real>> gradient;
  std::span<Real> conditions;
  std::span<Real> pivots;
  std::span<Real> shares;
  std::span<Real> solution;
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

// One member in the call's own dtype is read and written in place. Lanes go through copies, and so do floats
// that are taken as doubles.
// It is kept from one member of a batch to the next, so that only the first allocates.
template <class Real>
class Staging {
 public:
  // The results start as zeros.
  const Operands<Real>& load(const Call& call, Range members) {
    members_ = members;
    copies_in_use_ = 0;
    results_.clear();
    operands_.terms.clear();
    operands_.currents.clear();
    operands_.gradient.clear();

    operands_.coefficients = argument(call.coefficients);
    operands_.stored_shares = argument(call.stored_shares);
    operands_.right_sides = argument(call.right_sides);
    for (const Array& part : call.terms) {
      operands_.terms.push_back(argument(part));
    }
    for (const Array& part : call.currents) {
      operands_.currents.push_back(argument(part));
    }
    for (const Array& part : call.gradient) {
      operands_.gradient.push_back(result(part));
    }
    operands_.conditions = result(call.conditions);
    operands_.pivots = result(call.pivots);
    operands_.shares = result(call.shares);
    operands_.solution = result(call.solution);
    return operands_;
  }

  void store() const {
    for (const auto& [array, copy] : results_) {
      if constexpr (kLanes < Real >> 1) {
        out_of_lanes<Real>(copy, array, members_);
      } else {
        const auto narrowed = [](Real value) { return static_cast<float>(value); };
        std::ranges::transform(copy, array.template of<float>(members_.begin).begin(), narrowed);
      }
    }
  }

 private:
  static bool is_in_place(const Array& array) {
    return kLanes<Real> == 1 && kIsSingle<Real> == (array.dtype == Dtype::kFloat32);
  }

  std::span<Real> room_for(const Array& array) {
    if (array.length == 0) {
      return {};
    }
    if (is_in_place(array)) {
      return array.of<Real>(members_.begin);
    }
    if (copies_in_use_ == copies_.size()) {
      copies_.emplace_back();
    }
    Allocation& copy = copies_[copies_in_use_++];
    copy.grow_to(array.length * Index{sizeof(Real)});
    return {static_cast<Real*>(copy.data()), static_cast<std::size_t>(array.length)};
  }

  std::span<const Real> argument(const Array& array) {
    const std::span<Real> values = room_for(array);
    if (values.empty() || is_in_place(array)) {
      return values;
    }
    if constexpr (kLanes < Real >> 1) {
      into_lanes(array, members_, values);
    } else {
      std::ranges::copy(array.of<float>(members_.begin), values.begin());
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
