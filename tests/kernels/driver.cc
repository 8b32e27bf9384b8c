// The kernels without XLA, so that sanitisers see every thread and every byte. `runners.py` builds it and talks to it.
//
// A request is 64-bit integers and arrays: the threads, the options, the arguments, and the shapes of the results.
// The answer is 0 and the results, or 1 if the call was refused. With 0 threads, it asks for an order and its tree.

#include <cstdio>
#include <cstdlib>
#include <thread>
#include <vector>

#include "analysis.h"
#include "call.h"
#include "ordering.h"

namespace {

using jres::Index;

template <class Element>
std::vector<Element> read_many(Index count) {
  std::vector<Element> values(count);
  if (count > 0 && std::fread(values.data(), sizeof(Element), count, stdin) != values.size()) {
    std::exit(0);
  }
  return values;
}

Index read_one() { return read_many<std::int64_t>(1)[0]; }

template <class Element>
void write_many(const std::vector<Element>& values) {
  if (!values.empty()) {
    std::fwrite(values.data(), sizeof(Element), values.size(), stdout);
  }
}

void write_one(std::int64_t value) { write_many(std::vector{value}); }

// Each array has an allocation of exactly its size, so that any step past its end is noticed.
struct Arrays {
  std::vector<jres::Array> views;
  std::vector<std::vector<char>> bytes;

  explicit Arrays(bool has_values) {
    for (Index left = read_one(); left > 0; --left) {
      const auto description = read_many<std::int64_t>(3);
      const auto dtype = static_cast<jres::Dtype>(description[0]);
      const Index size = description[1] * description[2] * std::array{4, 4, 8, 1}.at(description[0]);
      bytes.push_back(has_values ? read_many<char>(size) : std::vector<char>(size, -1));  // NaN, if it is not written.
      views.push_back({dtype, description[1], description[2], bytes.back().data()});
    }
  }
};

void answer_call(int threads) {
  const auto options = read_many<std::int64_t>(10);
  const Arrays arguments(true);
  const Arrays results(false);
  std::vector<std::thread> helpers;
  const jres::Pool pool{threads, [&](std::function<void()> task) { helpers.emplace_back(std::move(task)); }};
  try {
    run(jres::Call(jres::Options::of(options), arguments.views, results.views), jres::Threads(pool));
    write_one(0);
    std::ranges::for_each(results.bytes, write_many<char>);
  } catch (const std::invalid_argument&) {
    write_one(1);
  }
  std::ranges::for_each(helpers, &std::thread::join);
}

void answer_analysis() {
  const auto sizes = read_many<std::int64_t>(3);
  const auto table = read_many<jres::Stored>(sizes[0]);
  const jres::Cells cells{table, sizes[1], sizes[2]};
  const jres::Analysis analysis(cells, jres::minimum_degree(cells));
  write_one(analysis.size().entries);
  write_one(analysis.size().table_length);
  write_many(analysis.table());
}

}  // namespace

int main() {
  while (true) {
    const auto threads = static_cast<int>(read_one());
    threads == 0 ? answer_analysis() : answer_call(threads);
    std::fflush(stdout);
  }
}
