// The resistances between all vertices of a graph. It is one dense front, whatever its edges.
//
// So members with different edges can share the lanes. Beside the terms of the edges there are those of all ordered
// pairs, which are further conductances. They are 0, but a derivative moves them.

#pragma once

#include "block.h"
#include "operands.h"

namespace jres {

inline Cells edges_of(const Call& call, Index member) {
  return Cells{call.structure.of<const Stored>(member), 2, call.rows}.trimmed();
}

// It is kept from one member of a batch to the next, so that only the first allocates.
template <class Real>
class AllPairs {
 public:
  AllPairs(const Call& call, Threads threads) : call_(call), threads_(threads) {}

  // `edges` has those of each member, and `order` is the most vertices that any has.
  void run(Range members, std::span<const Cells> edges, Index order) {
    const Operands<Real>& operands = staging_.load(call_, members, false);
    const Index parts = call_.parts();
    const auto shape = Matrix<Real>::of_shape(order, order);
    room_.grow_to(2 * shape.bytes(parts));
    const Matrix<Real> front = shape.at(room_.data());
    front.clear({0, order}, parts, threads_);
    for (Index part = 0; part < parts; ++part) {
      add_terms(operands.terms[part], operands.pair_terms[part], edges, front.part(part), order);
    }

    with_parts<Real>(parts, [&](auto constant_parts) {
      const Block block(Rule::kGraph, {order, order, order}, front, front.part(parts), constant_parts, threads_);
      block.eliminate();
      front.clear({0, order}, parts, threads_);
      block.sweep_back();
    });

    for (Index part = 0; part < parts; ++part) {
      read_results(front.part(part), edges, order, operands.gradient[part], operands.pair_gradient[part]);
    }
    staging_.store();
  }

 private:
  template <class Number>
  static auto& in_lane(Number& number, Index lane) {
    using Element = std::conditional_t<std::is_const_v<Number>, const Scalar<Real>, Scalar<Real>>;
    return reinterpret_cast<Element*>(&number)[lane];
  }

  // `visit(lane, edge, row, column)` in the lower triangle.
  template <class Visit>
  static void for_each_edge(std::span<const Cells> edges, const Visit& visit) {
    for (Index lane = 0; lane < std::ssize(edges); ++lane) {
      const Cells own = edges[lane];
      for (Index edge = 0; 2 * edge < std::ssize(own.table); ++edge) {
        const auto [column, row] = std::minmax(own.table[2 * edge], own.table[2 * edge + 1]);
        if (0 <= column && column < row && row < own.rows) {
          visit(lane, edge, row, column);
        }
      }
    }
  }

  void add_terms(std::span<const Real> terms, std::span<const Real> of_pairs, std::span<const Cells> edges,
                 Matrix<Real> front, Index order) const {
    const Entries<Real> square{of_pairs.data(), 1, call_.rows, 0};
    for (Index column = 0; column < order && !of_pairs.empty(); ++column) {
      for (Index row = column + 1; row < order; ++row) {
        front(row, column) = square(row, column) + square(column, row);
      }
    }
    for_each_edge(edges, [&](Index lane, Index edge, Index row, Index column) {
      in_lane(front(row, column), lane) += in_lane(terms[edge], lane);
    });
  }

  void read_results(Matrix<Real> results, std::span<const Cells> edges, Index order, std::span<Real> gradient,
                    std::span<Real> of_pairs) const {
    for (Index column = 0; column < order; ++column) {
      std::copy_n(results.column(column), order, of_pairs.begin() + column * call_.rows);
    }
    for_each_edge(edges, [&](Index lane, Index edge, Index row, Index column) {
      in_lane(gradient[edge], lane) = in_lane(results(row, column), lane);
    });
  }

  const Call& call_;
  Threads threads_;
  Staging<Real> staging_;
  Allocation room_;
};

}  // namespace jres
