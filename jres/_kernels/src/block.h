// Both sweeps on one front, under either of the rules of `rules.h`.
//
// Each sweep halves the front's own columns again and again, so that a product does the work between the halves.

#pragma once

#include "call.h"
#include "product.h"
#include "rules.h"

namespace jres {

// The places in a front, in this order. The last two are sums that ride along with its border.
struct Shape {
  Index width;   // Its own rows.
  Index order;   // Those, the border, and on a grounded graph the ground.
  Index height;  // Those and the tally, if there is one: the diagonal of M, or on a graph the currents.

  bool has_tally() const { return height > order; }
  Index tally() const { return order; }
};

template <class Real, class Parts>
class Block {
 public:
  // Below its diagonal, `shares` holds p. On the diagonal it holds 1/d, and as its tally that of the front over d.
  Block(Rule rule, Shape shape, Matrix<Real> front, Matrix<Real> shares, Parts parts, Threads threads)
      : rule_(rule), shape_(shape), front_(front), shares_(shares), parts_(parts), threads_(threads) {}

  // From the lower triangle of the front. That is left with the pivots on its diagonal, and with the fill of its
  // border.
  void eliminate() const {
    eliminate_columns({0, shape_.width});
    add_fill({shape_.width, shape_.order}, {0, shape_.width});
  }

  // The front must hold both triangles of its border's results, and zeros. It is left with all its results.
  // On a graph those are voltages if there are currents, and otherwise resistances.
  void sweep_back() const {
    const Range own{0, shape_.width};
    const Range border{shape_.width, shape_.order};
    if (shape_.width <= kNarrowest && shape_.order <= kSmallOrder) {
      sweep_back_one_by_one(own, shape_.order);
      return;
    }
    add_product(front_, front_, shares_.entries(), {border, own, border}, parts_, threads_);
    sweep_back_columns(own);
  }

 private:
  // So many columns are taken one by one.
  static constexpr Index kNarrowest = 8;
  static constexpr Index kSmallOrder = 16;

  static Index middle_of(Range columns) { return columns.begin + round_up(columns.size() / 2, kNarrowest); }

  bool has_currents() const { return rule_ == Rule::kGraph && shape_.has_tally(); }

  // The rows that an elimination updates. Currents flow on as fill does, but the diagonal of M is only read.
  Index updated_rows() const { return has_currents() ? shape_.height : shape_.order; }

  // These columns must have had the fill of all earlier ones.
  void eliminate_columns(Range columns) const {
    if (columns.size() <= kNarrowest) {
      for (Index k = columns.begin; k < columns.end; ++k) {
        const Range rows{k, updated_rows()};
        add_column_product(front_, shares_.entries().transposed(), rows, k, {columns.begin, k}, parts_);
        find_pivot(k);
        find_shares(k);
      }
      return;
    }
    const Range left{columns.begin, middle_of(columns)};
    const Range right{left.end, columns.end};
    eliminate_columns(left);
    add_fill(right, left);
    eliminate_columns(right);
  }

  void add_fill(Range columns, Range eliminated) const {
    const Product fill{{columns.begin, updated_rows()}, columns, eliminated, true};
    add_product(front_, front_, shares_.entries().transposed(), fill, parts_, threads_);
  }

  JRES_INLINE void find_pivot(Index k) const {
    const Range later{k + 1, shape_.order};
    for (Index part = 0; part < parts_; ++part) {
      const Matrix<Real> front = front_.part(part);
      const auto conductances = [&](Index pack) { return front.packs(k)[pack]; };
      front(k, k) = rule_ == Rule::kGraph ? sum_down<Real>(later, conductances) : -front(k, k);
    }
    if (rule_ == Rule::kLdl) {
      front_(k, k) = checked_pivot(front_(k, k), front_(shape_.tally(), k));
    }
  }

  // Derivatives come from d p = c, and so never square the pivot, which could leave the range of a float.
  JRES_INLINE void find_shares(Index k) const {
    const Real inverse = inverse_of(front_(k, k));
    const Range packs = packs_of<Real>({k, shape_.height});
    for (Index whole = 0; whole < parts_; ++whole) {
      for (Index pack = packs.begin; pack < packs.end; ++pack) {
        Pack<Real> numerator = front_.part(whole).packs(k)[pack];
        for (Index left = whole; left > 0; left = (left - 1) & whole) {
          numerator -= shares_.part(whole - left).packs(k)[pack] * front_.part(left)(k, k);
        }
        shares_.part(whole).packs(k)[pack] = numerator * inverse;
      }
    }
    shares_(k, k) = inverse;
    for (Index whole = 1; whole < parts_; ++whole) {
      Real numerator{};
      for (Index left = whole; left > 0; left = (left - 1) & whole) {
        numerator -= shares_.part(whole - left)(k, k) * front_.part(left)(k, k);
      }
      shares_.part(whole)(k, k) = numerator * inverse;
    }
  }

  // Below these columns' own rows, t must have its terms from all those later rows already.
  void sweep_back_columns(Range columns) const {
    if (columns.size() <= kNarrowest) {
      sweep_back_one_by_one(columns, columns.end);
      return;
    }
    const Range left{columns.begin, middle_of(columns)};
    const Range right{left.end, columns.end};
    sweep_back_columns(right);
    const Range after_right{right.end, shape_.order};
    const Range after_left{left.end, shape_.order};
    add_product(front_, front_, shares_.entries(), {after_right, left, right}, parts_, threads_);
    add_product(front_, front_, shares_.entries(), {right, left, after_left}, parts_, threads_);
    sweep_back_columns(left);
  }

  // From the row `known` on, t has its terms from all those rows already.
  void sweep_back_one_by_one(Range columns, Index known) const {
    for (Index k = columns.end - 1; k >= columns.begin; --k) {
      const Range later{k + 1, shape_.order};
      const Range near{k + 1, known};
      const Range far{known, shape_.order};
      add_column_product(front_, shares_.entries(), later, k, near, parts_);
      for (Index i = 0; i * kTermsAtOnce < far.size(); ++i) {
        add_column_product(front_, shares_.entries(), near, k, far.piece(i, kTermsAtOnce), parts_);
      }
      finish_column(k);
    }
  }

  // From t to the results, in column k and in row k.
  JRES_INLINE void finish_column(Index k) const {
    const Range later{k + 1, shape_.order};
    const Range packs = packs_of<Real>(later);
    // The highest part goes first, since it needs the lower parts of t.
    for (Index whole = parts_ - 1; whole >= 0; --whole) {
      const Matrix<Real> results = front_.part(whole);
      const Matrix<Real> shares = shares_.part(whole);
      if (rule_ == Rule::kLdl) {
        results(k, k) = shares(k, k) + shares_dot_t(k, whole);
      } else if (!later.empty()) {
        const Real own =
            has_currents() ? shares(shape_.tally(), k) : shares(k, k) - shares_dot_t(k, whole) * Scalar<Real>{0.5};
        for (Index pack = packs.begin; pack < packs.end; ++pack) {
          results.packs(k)[pack] += only_rows<Real>(Pack<Real>{} + own, pack, later);
        }
      }
      const bool is_antisymmetric = has_currents();
      for (Index row = later.begin; row < later.end; ++row) {
        results(k, row) = is_antisymmetric ? -results(row, k) : results(row, k);
      }
    }
  }

  JRES_INLINE Real shares_dot_t(Index k, Index whole) const {
    return sum_down<Real>({k + 1, shape_.order}, [&](Index pack) {
      Pack<Real> sum{};
      for_each_split(whole, [&](Index left, Index right) {
        sum += shares_.part(left).packs(k)[pack] * front_.part(right).packs(k)[pack];
      });
      return sum;
    });
  }

  Rule rule_;
  Shape shape_;
  Matrix<Real> front_;
  Matrix<Real> shares_;
  Parts parts_;
  Threads threads_;
};

}  // namespace jres
