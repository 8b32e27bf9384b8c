#include "complete.h"

namespace jres {
namespace {

// `visit(edge, u, v)`, with u < v.
template <class Visit>
JRES_INLINE void for_each_edge(Index vertices, const Visit& visit) {
  Index first_edge = 0;
  for (Index u = 0; u < vertices; ++u) {
    const Index later_vertices = vertices - u - 1;
#pragma omp simd
    for (Index i = 0; i < later_vertices; ++i) {
      visit(first_edge + i, u, u + 1 + i);
    }
    first_edge += later_vertices;
  }
}

}  // namespace

void fold(const Call& call, Index member) {
  const Index n = call.rows;
  call.terms[0].with_row(member, [&]<class Element>(std::span<Element> matrix) {
    const auto on_edges = call.results[0].of<Element>(member);
    for_each_edge(n, [=](Index edge, Index u, Index v) {
      on_edges[edge] = matrix[u * n + v] / 2 + matrix[v * n + u] / 2;  // Halving first cannot overflow.
    });
  });
}

void unfold(const Call& call, Index member) {
  const Index n = call.rows;
  call.terms[0].with_row(member, [&]<class Element>(std::span<Element> on_edges) {
    const auto matrix = call.results[0].of<Element>(member);
    for_each_edge(n, [=](Index edge, Index u, Index v) { matrix[u * n + v] = on_edges[edge] / 2; });
    for (Index u = 0; u < n; ++u) {
#pragma omp simd
      for (Index v = 0; v < u; ++v) {
        matrix[u * n + v] = matrix[v * n + u];
      }
      matrix[u * n + u] = 0;
    }
  });
}

void find_differences(const Call& call, Index member) {
  call.terms[0].with_row(member, [&]<class Element>(std::span<Element> on_vertices) {
    const auto on_edges = call.results[0].of<Element>(member);
    for_each_edge(call.rows, [=](Index edge, Index u, Index v) { on_edges[edge] = on_vertices[v] - on_vertices[u]; });
  });
}

}  // namespace jres
