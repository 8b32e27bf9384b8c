// A call on one member in one kind of number, or on as many members at a time as that has lanes.

#pragma once

#include <memory>
#include <optional>

#include "elimination.h"
#include "flow.h"
#include "pattern.h"
#include "scans.h"
#include "wider.h"

namespace jres {

// It is kept from one member of a batch to the next, so that only the first allocates.
template <class Real>
class Runner {
 public:
  Runner(const Call& call, Threads threads) : call_(call), threads_(threads), whole_(call, threads) {}

  // Returns an estimate of the relative error if it `checks`. Only a first attempt may use a factor that was stored.
  Error<Real> run(Range members, const Pattern& pattern, bool checks, bool is_first_attempt) {
    Operands<Real>& operands = staging_.load(call_, members, is_first_attempt);
    Error<Real> error{};
    if (call_.has_columns()) {
      flow_.start(call_, call_.columns_of(members.begin), checks ? kProbes : 0, operands);
      eliminate(operands, pattern);
      error = flow_.finish(operands);
    } else {
      // A row that lies in no cell has a 1 in L.
      std::ranges::copy(operands.right_sides, operands.solution.begin());
      operands.conditions = staging_.zeros(checks ? call_.rows : 0);
      eliminate(operands, pattern);
      error = largest_rounding<Real>(operands.conditions);
    }
    staging_.store();
    return error;
  }

 private:
  struct alignas(64) PieceWorker {
    Layout layout;
    Elimination<Real> elimination;

    explicit PieceWorker(const Call& call) : elimination(call, Threads()) {}
  };

  // Pieces share no row and no cell, so they write to different entries.
  void eliminate(const Operands<Real>& operands, const Pattern& pattern) {
    if (pattern.pieces() == 1) {
      whole_.run(operands, pattern.whole());
      return;
    }
    const Threads across = pattern.work() > kLeastSharedWork ? threads_ : Threads();
    piece_workers_.resize(threads_.count());
    across.for_each(pattern.pieces(), [&](Index piece, int index) {
      std::unique_ptr<PieceWorker>& worker = piece_workers_[index];
      if (worker == nullptr) {
        worker = std::make_unique<PieceWorker>(call_);
      }
      pattern.lay_out(call_, piece, worker->layout);
      worker->elimination.run(operands, worker->layout);
    });
  }

  const Call& call_;
  Threads threads_;
  Staging<Real> staging_;
  Flow<Real> flow_;
  Elimination<Real> whole_;
  std::vector<std::unique_ptr<PieceWorker>> piece_workers_;
};

template <class Real>
class SecondAttemptIn final : public SecondAttempt {
 public:
  SecondAttemptIn(const Call& call, Threads threads) : runner_(call, threads) {}

  double run(Index member, const Pattern& pattern, bool checks) override {
    return runner_.run({member, member + 1}, pattern, checks, false);
  }

 private:
  Runner<Real> runner_;
};

template <class Real>
Precision precision_of(double largest_term) {
  const auto make = [](const Call& call, Threads threads) -> std::unique_ptr<SecondAttempt> {
    return std::make_unique<SecondAttemptIn<Real>>(call, threads);
  };
  return {bits_of<Real>(), largest_term, make};
}

}  // namespace jres
