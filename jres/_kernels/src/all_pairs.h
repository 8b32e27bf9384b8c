// The resistances between all vertices of a graph. It is one dense front, whatever its edges.
//
// So members with different edges can share the lanes. Beside the terms of the edges there are those of all ordered
// pairs, which are further conductances. They are 0, but a derivative moves them.

#pragma once

#include <numeric>
#include <vector>

#include "block.h"
#include "transfer.h"

namespace jres {

// The members from the largest to the smallest, so that those which share the lanes are of about one size.
struct BySize {
  std::vector<Index> members;
  std::vector<Index> orders;  // Of each member: its vertices up to the last that has an edge of some weight.

  explicit BySize(const Call& call) : members(call.members), orders(call.members) {
    for (Index member = 0; member < call.members; ++member) {
      orders[member] =
          call.terms[0].with_row(member, [&](auto weights) { return order_of(call, member, weights.data()); });
    }
    std::iota(members.begin(), members.end(), 0);
    std::ranges::stable_sort(members, [&](Index a, Index b) { return orders[a] > orders[b]; });
  }

 private:
  template <class Element>
  static Index order_of(const Call& call, Index member, const Element* weights) {
    const Stored* ends = call.structure.of<const Stored>(member).data();
    const Index vertices = call.rows;
    const Index edges = call.cells;
    Stored last_vertex = kNone;
#pragma omp simd reduction(max : last_vertex)
    for (Index edge = 0; edge < edges; ++edge) {
      const Stored first = or_spare(ends[2 * edge], vertices);
      const Stored second = or_spare(ends[2 * edge + 1], vertices);
      const Stored later = first < second ? second : first;
      const Stored all_bits_if_padding = later < static_cast<Stored>(vertices) ? 0 : kNone;
      const Stored all_bits_if_absent = weights[edge] == 0 ? kNone : 0;
      last_vertex = std::max(last_vertex, later | all_bits_if_padding | all_bits_if_absent);
    }
    return last_vertex + 1;
  }
};

// It is kept from one member of a batch to the next, so that only the first allocates.
template <class Real>
class AllPairs {
 public:
  AllPairs(const Call& call, Threads threads) : call_(call), threads_(threads) {}

  // `order` is the largest of the members' own.
  void run(const Members<Real>& members, Index order) {
    members_ = members;
    order_ = order;
    const Index parts = call_.parts();
    const auto shape = Matrix<Real>::of_shape(order, order);
    room_.grow_to(2 * shape.bytes(parts));
    const Matrix<Real> front = shape.at(room_.data());

    front.clear({0, order}, 1, threads_);
    for (Index part = 1; part < parts; ++part) {
      start_from_pairs(call_.pair_terms[part], front.part(part));
    }
    for (Index part = 0; part < parts; ++part) {
      add_edges(call_.terms[part], front.part(part));
    }

    with_parts<Real>(parts, [&](auto constant_parts) {
      const Block block(Rule::kGraph, {order, order, order}, front, front.part(parts), constant_parts, threads_);
      block.eliminate();
      front.clear({0, order}, parts, threads_);
      block.sweep_back();
    });

    const Index wanted_parts = std::ssize(call_.gradient);
    for (Index i = 0; i < wanted_parts; ++i) {
      const Matrix<Real> results = front.part(parts - wanted_parts + i);
      write_edges(results, call_.gradient[i]);
      write_pairs(results, call_.pair_gradient[i]);
    }
  }

 private:
  bool has_shared_edges() const { return call_.structure.members == 1; }

  std::span<Real> room_for_edges() {
    return {edge_room_.room_for<Real>(call_.cells), static_cast<std::size_t>(call_.cells)};
  }

  // `visit(edge, row, column)` for a lane's edges, in the lower triangle.
  template <class Visit>
  JRES_INLINE void for_each_edge(Index lane, const Visit& visit) const {
    const std::span<const Stored> ends = call_.structure.of<const Stored>(members_[lane]);
    const Index order = order_;
    for (Index edge = 0; 2 * edge < std::ssize(ends); ++edge) {
      const Index first = or_spare(ends[2 * edge], order);
      const Index second = or_spare(ends[2 * edge + 1], order);
      const Index row = std::max(first, second);
      if (row < order && first != second) {
        visit(edge, row, first + second - row);
      }
    }
  }

  void start_from_pairs(const Array& terms, Matrix<Real> front) const {
    const Transfer<Real> transfer(terms, members_);
    for (Index column = 0; column < order_; ++column) {
      transfer.read(column * call_.rows, front.stretch({0, order_}, column));
      for (Index row = 0; row < column; ++row) {
        front(column, row) += front(row, column);
      }
    }
  }

  void add_edges(const Array& terms, Matrix<Real> front) {
    if (has_shared_edges()) {
      const std::span<Real> weights = room_for_edges();
      Transfer<Real>(terms, members_).read(0, weights);
      for_each_edge(0, [&](Index edge, Index row, Index column) { front(row, column) += weights[edge]; });
      return;
    }
    for (Index lane = 0; lane < kLanes<Real>; ++lane) {
      terms.with_row(members_[lane], [&](auto weights) {
        for_each_edge(lane, [&](Index edge, Index row, Index column) {
          in_lane(front(row, column), lane) += static_cast<Scalar<Real>>(weights[edge]);
        });
      });
    }
  }

  void write_edges(Matrix<Real> results, const Array& gradient) {
    if (has_shared_edges()) {
      const std::span<Real> values = room_for_edges();
      std::ranges::fill(values, Real{});
      for_each_edge(0, [&](Index edge, Index row, Index column) { values[edge] = results(row, column); });
      Transfer<Real>(gradient, members_).write(0, values);
      return;
    }
    for (Index lane = 0; lane < kLanes<Real>; ++lane) {
      gradient.with_row(members_[lane], [&]<class Element>(std::span<Element> values) {
        std::ranges::fill(values, Element{});
        for_each_edge(lane, [&](Index edge, Index row, Index column) {
          values[edge] = static_cast<Element>(in_lane(results(row, column), lane));
        });
      });
    }
  }

  void write_pairs(Matrix<Real> results, const Array& gradient) const {
    for (Index lane = 0; order_ < call_.rows && lane < kLanes<Real>; ++lane) {
      gradient.fill(members_[lane], 0);
    }
    const Transfer<Real> transfer(gradient, members_);
    for (Index column = 0; column < order_; ++column) {
      transfer.write(column * call_.rows, results.stretch({0, order_}, column));
    }
  }

  const Call& call_;
  Threads threads_;
  Members<Real> members_{};
  Index order_ = 0;
  Allocation room_;
  Allocation edge_room_;
};

}  // namespace jres
