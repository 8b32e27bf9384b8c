#include "wider.h"

#include <cmath>
#include <limits>

namespace jres {
namespace {

// The true error is at most about this many times the estimate. The inverse of a Laplacian has no signs to cancel.
double margin(const Call& call) { return call.rule == Rule::kGraph ? 2 : 16; }

// Up to this ratio of the weights, only C itself can make M ill conditioned.
constexpr double kEvenSpread = 16;

// Without torsion, the condition on even weights stays below this many times the rows.
constexpr double kOrdinaryConditionPerRow = 2;
constexpr Index kLeastRowsForCondition = 600;

// If this many more bits than the weights span are not enough, a large matrix is taken to be singular.
constexpr int kMostBitsForMatrix = 128;
constexpr double kLeastLargeWork = 1e7;

// Of a member's positive terms. Both are NaN if a term is bad.
struct Span {
  double least = std::numeric_limits<double>::infinity();
  double largest = 0;

  bool is_even() const { return largest <= kEvenSpread * least; }
};

template <class Element>
Span span_of(std::span<const Element> terms) {
  auto least = std::numeric_limits<Element>::infinity();
  Element largest = 0;
  Element bad_terms = 0;
#pragma omp simd reduction(min : least) reduction(max : largest) reduction(+ : bad_terms)
  for (std::size_t i = 0; i < terms.size(); ++i) {
    const Element term = terms[i];
    least = std::min(least, term > 0 ? term : std::numeric_limits<Element>::infinity());
    largest = std::max(largest, term);
    bad_terms += term >= 0 && term <= std::numeric_limits<Element>::max() ? 0 : 1;
  }
  return bad_terms > 0 ? Span{std::nan(""), std::nan("")} : Span{least, largest};
}

Span span_of(const Call& call, Index member, Index count) {
  const Array& terms = call.terms[0];
  if (call.dtype == Dtype::kFloat32) {
    return span_of(terms.of<const float>(member).first(count));
  }
  return span_of(terms.of<const double>(member).first(count));
}

Span span_of_cells(const Call& call, Index member) {
  return span_of(call, member, call.has_columns() ? call.columns.length / call.cell_width : call.cells);
}

}  // namespace

// A graph's factor is always accurate, and its solves are too on even weights.
bool Wider::needs_check(Index member) const {
  if (call_.wanted_bits == 0 || call_.rule == Rule::kLdl) {
    return call_.wanted_bits > 0;
  }
  const bool is_even = span_of_cells(call_, member).is_even();
  return call_.has_columns() && (!is_even || call_.dtype == Dtype::kFloat32);
}

bool Wider::is_enough(Index member, double estimate, int bits) const {
  const double error = margin(call_) * estimate;
  if (error <= std::ldexp(1.0, -call_.wanted_bits)) {
    return true;
  }
  // Most large matrices would fail that in the caller's own dtype, and the usual case must stay quick.
  const auto rows = static_cast<double>(std::max(call_.rows, kLeastRowsForCondition));
  const bool is_ordinary = std::ldexp(estimate, bits) <= kOrdinaryConditionPerRow * rows;
  return is_ordinary && error <= std::ldexp(1.0, -call_.least_bits) && span_of_cells(call_, member).is_even();
}

void Wider::finish(Index member, const Pattern& pattern, double estimate) {
  int bits = call_.dtype == Dtype::kFloat32 ? 23 : 52;
  if (is_enough(member, estimate, bits)) {
    call_.error.fill(member, margin(call_) * estimate);
    return;
  }
  if (precisions_.empty()) {
    for (const std::vector<Precision>& kind : {std::vector{doubles()}, expansions(), long_floats()}) {
      precisions_.insert(precisions_.end(), kind.begin(), kind.end());
    }
    attempts_.resize(precisions_.size());
  }

  const Span span = span_of(call_, member, call_.terms[0].length);
  const double spanned_bits = std::log2(span.largest) - std::log2(span.least);
  for (std::size_t i = 0; i < precisions_.size() && !std::isnan(span.least); ++i) {
    const Precision& precision = precisions_[i];
    if (precision.bits <= bits || std::max(span.largest, 1 / span.least) > precision.largest_term) {
      continue;
    }
    if (bits > spanned_bits + kMostBitsForMatrix && pattern.work() > kLeastLargeWork) {
      break;
    }
    if (attempts_[i] == nullptr) {
      attempts_[i] = precision.make(call_, threads_);
    }
    bits = precision.bits;
    estimate = attempts_[i]->run(member, pattern, needs_check(member));
    if (is_enough(member, estimate, bits)) {
      call_.error.fill(member, margin(call_) * estimate);
      return;
    }
  }
  for (const Array& result : call_.results) {
    result.fill(member, std::nan(""));
  }
}

}  // namespace jres
