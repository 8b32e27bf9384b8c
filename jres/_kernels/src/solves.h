// Solves with the factor M = L D Lᵀ, where L is the identity minus the shares.
//
// They pass over the same tree as the sweeps. Here a front has a column for each of its places, and a row for each
// right-hand side, so that the packs run over those.

#pragma once

#include "fronts.h"
#include "product.h"

namespace jres {

template <class Real>
class Solves {
 public:
  // For some of `all_sides` right-hand sides. The solves write those rows of the solution that lie in a front.
  Solves(std::span<Real> solution, Index all_sides, Range sides, const Tree& tree, const Schedule& schedule,
         OpenFronts<Real>& open, std::span<const Entries<Real>> shares)
      : solution_(solution),
        first_side_(sides.begin),
        sides_{0, sides.size()},
        all_sides_(all_sides),
        fronts_(tree.fronts),
        schedule_(schedule),
        open_(open),
        shares_(shares) {
    open_.start(tree);
  }

  // L⁻¹ b: each row passes its shares of what has reached it on to the later ones.
  void lower(std::span<const Real> b) const {
    const auto pass_on = [&](Index index, Desk desk) {
      const Front& front = fronts_[index];
      const Matrix<Real> x = front.is_leaf() ? open(index, desk) : open_[index];
      const Entries<Real> shares = shares_[index].transposed();
      add_own_rows(b, front, x);
      for (Index i = 0; i * kRowsAtOnce < front.width(); ++i) {
        const Range rows = Range{0, front.width()}.piece(i, kRowsAtOnce);
        for (Index k = rows.begin; k < rows.end; ++k) {
          add_column_product(x, shares, sides_, k, {rows.begin, k}, kOnePart);
        }
        add_product(x, x, shares, {sides_, {rows.end, front.order()}, rows}, kOnePart, desk.threads);
      }
      write_own_rows(front, x);
    };
    const auto pass_up = [&](Index index, Desk desk) {
      const Front& front = fronts_[index];
      if (front.parent != kNone) {
        const Matrix<Real> parent = front.is_first_child ? open(front.parent, desk) : open_[front.parent];
        for_each_border_pack(index, parent, [](Pack<Real>& own, Pack<Real>& above) { above += own; });
      }
      open_.close(index);
    };
    schedule_.upwards(pass_on, pass_up);
  }

  // L⁻ᵀ b, or with `divides` L⁻ᵀ D⁻¹ b: each row adds its shares of the later ones.
  void upper(std::span<const Real> b, bool divides) const {
    const auto gather = [&](Index index, Desk desk) {
      const Front& front = fronts_[index];
      const Matrix<Real> x = open(index, desk);
      const Entries<Real> shares = shares_[index];
      if (front.parent != kNone) {
        for_each_border_pack(index, open_[front.parent], [](Pack<Real>& own, Pack<Real>& above) { own = above; });
      }
      add_own_rows(b, front, x);
      for (Index k = 0; divides && k < front.width(); ++k) {
        std::for_each(x.packs(k), x.packs(k + 1), [&](Pack<Real>& pack) { pack = pack * shares(k, k); });
      }
      for (Index i = divide_rounding_up(front.width(), kRowsAtOnce) - 1; i >= 0; --i) {
        const Range rows = Range{0, front.width()}.piece(i, kRowsAtOnce);
        add_product(x, x, shares, {sides_, rows, {rows.end, front.order()}}, kOnePart, desk.threads);
        for (Index k = rows.end - 1; k >= rows.begin; --k) {
          add_column_product(x, shares, sides_, k, {k + 1, rows.end}, kOnePart);
        }
      }
      write_own_rows(front, x);
    };
    schedule_.downwards(gather, [&](Index index) { open_.close(index); });
  }

 private:
  static constexpr Index kRowsAtOnce = 16;
  static constexpr std::integral_constant<Index, 1> kOnePart{};

  Matrix<Real> open(Index index, Desk desk) const {
    const Index order = fronts_[index].order();
    const Matrix<Real> x = open_.open(index, sides_.size(), order, kOnePart, desk);
    x.clear({0, order}, kOnePart, desk.threads);
    return x;
  }

  template <class Visit>
  void for_each_border_pack(Index index, Matrix<Real> parent, const Visit& visit) const {
    const Front& front = fronts_[index];
    const Matrix<Real> own = open_[index];
    const Index packs = packs_of<Real>(sides_).end;
    for (Index i = 0; i < std::ssize(front.places); ++i) {
      for (Index pack = 0; pack < packs; ++pack) {
        visit(own.packs(front.width() + i)[pack], parent.packs(front.places[i])[pack]);
      }
    }
  }

  Index position_of(Index row) const { return row * all_sides_ + first_side_; }

  void add_own_rows(std::span<const Real> b, const Front& front, Matrix<Real> x) const {
    for (Index k = 0; k < front.width(); ++k) {
      for (Index side = 0; side < sides_.end; ++side) {
        x(side, k) += b[position_of(front.rows[k]) + side];
      }
    }
  }

  void write_own_rows(const Front& front, Matrix<Real> x) const {
    for (Index k = 0; k < front.width(); ++k) {
      for (Index side = 0; side < sides_.end; ++side) {
        solution_[position_of(front.rows[k]) + side] = x(side, k);
      }
    }
  }

  std::span<Real> solution_;
  Index first_side_;
  Range sides_;
  Index all_sides_;
  std::span<const Front> fronts_;
  const Schedule& schedule_;
  OpenFronts<Real>& open_;
  std::span<const Entries<Real>> shares_;  // Of each front, with 1/d on their diagonal.
};

}  // namespace jres
