// From a call to its members: the pattern of each, the number that it counts in, and what the threads share.

#include <bitset>
#include <cmath>
#include <optional>
#include <utility>

#include "all_pairs.h"
#include "complete.h"
#include "rank.h"
#include "runner.h"

namespace jres {
namespace {

// A batch goes into the lanes while the factor of that many members still fits in the last cache.
constexpr Index kMostBytesInLanes = Index{1} << 23;

constexpr Index kRunsPerThread = 8;
constexpr double kWorkPerUnion = 5;

// Between 2⁻⁴⁵ and 2⁴⁵, no share, fill or derivative leaves the range of a float.
bool has_ordinary_terms(const Call& call, Index member) {
  if (call.terms.empty()) {
    return true;
  }
  Floats extremes{};
  for_each_vector(call.terms[0].of<const float>(member), 0.0F, [&](Floats terms, Index /*first_place*/) {
    const auto is_extreme = (terms > 0 && terms < 0x1p-45F) || terms > 0x1p45F;
    extremes = is_extreme ? terms : extremes;
  });
  return largest_lane<float>(extremes) == 0;
}

// A first attempt in the call's own dtype, and wider ones for the members that need them.
template <class Real>
class alignas(64) Worker {
 public:
  static constexpr Index kMembersAtOnce = kLanes<Real>;

  Worker(const Call& call, Threads threads) : call_(call), runner_(call, threads), wider_(call, threads) {}

  // Without a pattern that all share, each member gets its own.
  void run(Range members, const Pattern* shared) {
    if (shared == nullptr) {
      own_pattern_.find(call_, members.begin, false);
    }
    const Pattern& pattern = shared == nullptr ? own_pattern_ : *shared;
    std::bitset<kLanes<Real>> is_extreme;
    std::bitset<kLanes<Real>> needs_check;
    for (Index lane = 0; lane < members.size(); ++lane) {
      is_extreme[lane] = kIsSingle<Real> && (pattern.has_hubs() || !has_ordinary_terms(call_, members.begin + lane));
      needs_check[lane] = wider_.needs_check(members.begin + lane);
    }
    std::array<Scalar<Real>, kLanes<Real>> estimates{};
    if (std::cmp_less(is_extreme.count(), members.size())) {
      const Real in_lanes = runner_.run(members, pattern, needs_check.any(), true);
      std::memcpy(estimates.data(), &in_lanes, sizeof(Real));
    }
    for (Index lane = 0; lane < members.size(); ++lane) {
      if (is_extreme[lane] || needs_check[lane]) {
        wider_.finish(members.begin + lane, pattern, is_extreme[lane] ? std::nan("") : estimates[lane]);
      }
    }
  }

 private:
  const Call& call_;
  Pattern own_pattern_;
  Runner<Real> runner_;
  Wider wider_;
};

// Members share the lanes unless they differ too much in size. Floats with extreme terms are taken as doubles.
template <class Real>
class alignas(64) PairsWorker {
 public:
  static constexpr Index kMembersAtOnce = kLanes<Pack<Real>>;

  PairsWorker(const Call& call, Threads threads)
      : call_(call), in_lanes_(call, threads), alone_(call, threads), in_doubles_(call, threads) {}

  void run(Range positions, const BySize* sorted) {
    const auto member_at = [&](Index position) { return sorted->members[position]; };
    const Index order = sorted->orders[member_at(positions.begin)];
    double work_alone = 0;
    for (Index position = positions.begin; position < positions.end; ++position) {
      work_alone += work_of_full_matrix(sorted->orders[member_at(position)], false);
    }
    const bool shares_lanes = work_of_full_matrix(order, true) < work_alone && order <= kMostVerticesInLanes;
    if (shares_lanes) {
      in_lanes_.run(members_at<Pack<Real>>(positions, member_at), order);
    }
    for (Index position = positions.begin; position < positions.end; ++position) {
      const Index member = member_at(position);
      if (kIsSingle<Real> && !has_ordinary_terms(call_, member)) {
        in_doubles_.run({member}, sorted->orders[member]);
      } else if (!shares_lanes) {
        alone_.run({member}, sorted->orders[member]);
      }
    }
  }

 private:
  // With more, their front would outgrow the cache.
  static constexpr Index kMostVerticesInLanes = 80;

  const Call& call_;
  AllPairs<Pack<Real>> in_lanes_;
  AllPairs<Real> alone_;
  AllPairs<double> in_doubles_;
};

// For the operations that keep nothing from one member to the next.
class PlainWorker {
 public:
  using Work = void (*)(const Call& call, Index member);
  static constexpr Index kMembersAtOnce = 1;

  PlainWorker(const Call& call, Threads /*threads*/) : call_(call) {}

  void run(Range members, Work work) const { work(call_, members.begin); }

 private:
  const Call& call_;
};

class alignas(64) LossWorker {
 public:
  static constexpr Index kMembersAtOnce = 1;

  LossWorker(const Call& call, Threads threads) : call_(call), threads_(threads) {}

  void run(Range members, const Pattern* /*shared*/) { find_losses(call_, members.begin, pattern_, threads_); }

 private:
  const Call& call_;
  Threads threads_;
  Pattern pattern_;
};

// The threads share out the batch if it is large enough, and otherwise the work on each member.
template <class AnyWorker, class Shared>
void run_batch(const Call& call, Shared shared, double group_work, Threads threads) {
  const Index groups = divide_rounding_up(call.members, AnyWorker::kMembersAtOnce);
  const double work = group_work * static_cast<double>(groups * (call.parts() + call.sides));
  const bool shares_batch = work > kLeastSharedWork && groups > 1 &&
                            (groups >= threads.count() || group_work < kLeastSharedWork * threads.count());
  const Threads across = shares_batch ? threads : Threads();
  const Threads within = shares_batch ? Threads() : threads;

  std::vector<std::optional<AnyWorker>> workers(across.count());
  const Index groups_at_once = divide_rounding_up(groups, kRunsPerThread * across.count());
  across.for_each(divide_rounding_up(groups, groups_at_once), [&](Index task, int index) {
    std::optional<AnyWorker>& kept = workers[index];
    AnyWorker& worker = kept.has_value() ? *kept : kept.emplace(call, within);
    const Range own_groups = Range{0, groups}.piece(task, groups_at_once);
    for (Index group = own_groups.begin; group < own_groups.end; ++group) {
      worker.run(Range{0, call.members}.piece(group, AnyWorker::kMembersAtOnce), shared);
    }
  });
}

double guessed_work(const Call& call) { return kWorkPerCell * static_cast<double>(call.cells); }

template <class Real>
void run_in(const Call& call, Threads threads) {
  if (call.operation == Operation::kAllPairs) {
    const auto at_once = static_cast<double>(std::min(call.members, PairsWorker<Real>::kMembersAtOnce));
    const BySize sorted(call);
    const Index largest_order = sorted.orders[sorted.members.front()];
    run_batch<PairsWorker<Real>>(call, &sorted, at_once * work_of_full_matrix(largest_order, false), threads);
    return;
  }
  if (call.structure.members > 1) {
    run_batch<Worker<Real>>(call, nullptr, guessed_work(call), threads);
    return;
  }
  const bool fills_lanes = 2 * call.members > kLanes<Pack<Real>> && call.columns.members <= 1;
  const bool has_few_sides = 2 * call.sides <= kLanes<Pack<Real>>;
  Pattern shared;
  shared.find(call, 0, fills_lanes && has_few_sides);
  if (fills_lanes && has_few_sides && shared.entries() * kVectorBytes <= kMostBytesInLanes) {
    run_batch<Worker<Pack<Real>>>(call, &shared, shared.work(), threads);
  } else {
    run_batch<Worker<Real>>(call, &shared, shared.work(), threads);
  }
}

}  // namespace

Precision doubles() { return precision_of<double>(std::numeric_limits<double>::infinity()); }

void run(const Call& call, Threads threads) {
  if (call.members == 0) {
    return;
  }
  const auto work_on_square = static_cast<double>(call.rows * call.rows);
  switch (call.operation) {
    case Operation::kComponents:
      run_batch<PlainWorker>(call, find_components, kWorkPerUnion * static_cast<double>(call.cells), threads);
      break;
    case Operation::kFold:
      run_batch<PlainWorker>(call, fold, work_on_square, threads);
      break;
    case Operation::kUnfold:
      run_batch<PlainWorker>(call, unfold, work_on_square, threads);
      break;
    case Operation::kDifferences:
      run_batch<PlainWorker>(call, find_differences, work_on_square / 4, threads);
      break;
    case Operation::kLosses:
      run_batch<LossWorker>(call, nullptr, guessed_work(call), threads);
      break;
    default:
      (call.dtype == Dtype::kFloat32 ? run_in<float> : run_in<double>)(call, threads);
  }
}

}  // namespace jres
