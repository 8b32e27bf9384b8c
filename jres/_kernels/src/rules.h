// The two rules of elimination. `elimination/rules.py` derives them.
//
// The sweeps store the negated matrix, so the entries c of a Laplacian's column are conductances.
//
//   forward    find a column's pivot d and its shares p = c / d, and add c_i p_j between the later rows i and j
//   backward   multiply the results among the later rows by the shares, t = Z p, and find the column's own from t
//
//   rule    pivot d              results
//   graph   the column's sum     resistances r(x, k) = t_x + 1/d − ½ p·t
//                                or voltages v(x, k) = t_x + y/d = −v(k, x), for the current y that has reached k
//   LDLᵀ    the diagonal entry   Z(x, k) = t_x, and Z(k, k) = 1/d + p·t

#pragma once

#include <limits>

#include "numbers.h"

namespace jres {

// A pivot of 0 marks the last vertex of a component, or a row of M that is empty. It passes nothing on.
template <class Real>
JRES_INLINE Real inverse_of(Real pivot) {
  if constexpr (kIsWide<Real>) {
    return pivot.is_zero() ? Real{} : pivot.inverse();
  } else {
    return pivot == 0 ? Real{} : 1 / pivot;
  }
}

// In any other row, a pivot that is not positive means that rounding has destroyed M. NaN then shows in every result.
template <class Real>
JRES_INLINE Real checked_pivot(Real pivot, Real diagonal_of_m) {
  const Real nan = Real{} + std::numeric_limits<Scalar<Real>>::quiet_NaN();
  if constexpr (kIsWide<Real>) {
    return pivot.is_positive() ? pivot : (diagonal_of_m.is_zero() ? Real{} : nan);
  } else {
    return pivot > 0 ? pivot : (diagonal_of_m == 0 ? Real{} : nan);
  }
}

}  // namespace jres
