// The CUDA kernel's steps on real threads, for the sanitisers. It serves one request, from standard input.
//
// That holds the barrier to leave out or −1, five options, and the numbers of arguments and results. Each argument
// follows as its rows, length, bytes an item and data, and each result likewise without data.

#include <atomic>
#include <barrier>
#include <cstdio>
#include <cstdlib>
#include <thread>
#include <vector>

#include "cuda/request.h"

namespace {

using jres::Index;
using jres::cuda::Table;

constexpr int kThreads = 3;

struct Threads {
  int own;
  std::barrier<>* barrier;
  mutable Index barriers_until_skip;

  template <class Step>
  void each(int count, const Step& step) const {
    for (int i = own; i < count; i += kThreads) {
      step(i);
    }
    if (barriers_until_skip-- != 0) {
      barrier->arrive_and_wait();
    }
  }

  template <class Real>
  void add(Real& target, Real x) const {
    std::atomic_ref<Real>(target).fetch_add(x, std::memory_order_relaxed);
  }
};

void read(void* data, Index bytes) {
  if (static_cast<Index>(std::fread(data, 1, bytes, stdin)) != bytes) {
    std::abort();
  }
}

std::int64_t next() {
  std::int64_t value = 0;
  read(&value, sizeof(value));
  return value;
}

}  // namespace

int main() {
  const Index skipped = next();
  const std::vector<std::int64_t> options{next(), next(), next(), next(), next()};
  std::vector<Table> arguments(next());
  std::vector<Table> results(next());
  std::vector<std::vector<std::byte>> storage;
  for (std::vector<Table>* tables : {&arguments, &results}) {
    for (Table& table : *tables) {
      table = {nullptr, next(), next(), next()};
      // Results start as NaN, so that one that is never written shows.
      auto& bytes = storage.emplace_back(table.rows * table.length * table.item_bytes, std::byte{0xFF});
      table.data = bytes.data();
      if (tables == &arguments) {
        read(table.data, std::ssize(bytes));
      }
    }
  }

  const auto request = jres::cuda::checked_request(options, arguments, results);
  const auto serve = request.is_double() ? jres::cuda::serve<double, Threads> : jres::cuda::serve<float, Threads>;
  for (Index team = 0; team < request.teams(); ++team) {
    // It has just the size that a card would give, and holds anything at first.
    const Index bytes = request.is_double() ? request.shared_bytes<double>() : request.shared_bytes<float>();
    std::vector<std::byte> memory(bytes, std::byte{0xFF});
    std::barrier<> barrier(kThreads);
    std::vector<std::jthread> threads;
    for (int own = 0; own < kThreads; ++own) {
      threads.emplace_back([&, own] { serve(Threads{own, &barrier, skipped}, request, team, memory.data()); });
    }
  }
  for (const Table& table : results) {
    std::fwrite(table.data, table.item_bytes, table.rows * table.length, stdout);
  }
}
