// Exclusive prefix sums of four words at once, in place. With n items, about sqrt(n) threads each
// take a run of as many, so neither launch needs a barrier.
#include "common.cuh"

struct Params {
    Quad *items; // and one more behind them, which gets the total
    Quad *run_totals;
    int count;
    int run_length;
};

extern "C" __global__ void total_runs(const Params params) {
    const int run = thread_index();
    if (run > (params.count - 1) / params.run_length) return;
    Quad total = {};
    for (int i = run * params.run_length; i < least((run + 1) * params.run_length, params.count);
         ++i)
        total = total + params.items[i];
    params.run_totals[run] = total;
}

extern "C" __global__ void sum_runs(const Params params) {
    const int run = thread_index();
    if (run > (params.count - 1) / params.run_length) return;
    const int end = least((run + 1) * params.run_length, params.count);
    Quad before = {};
    for (int earlier = 0; earlier < run; ++earlier) before = before + params.run_totals[earlier];
    for (int i = run * params.run_length; i < end; ++i) {
        const Quad item = params.items[i];
        params.items[i] = before;
        before = before + item;
    }
    if (end == params.count) params.items[end] = before;
}
