// Exclusive prefix sums of four words at once, in place. With n items, about sqrt(n) threads each
// take a run of as many, so neither launch needs a barrier.
#include "common.cuh"

struct Job {
    Quad* items;  // and one more behind them, which gets the total
    Quad* run_totals;
    int count;
    int run_length;
};

extern "C" __global__ void total_runs(const Job job) {
    const int run = thread_index();
    if (run > (job.count - 1) / job.run_length) return;
    Quad total = {};
    for (int i = run * job.run_length; i < least((run + 1) * job.run_length, job.count); ++i)
        total = total + job.items[i];
    job.run_totals[run] = total;
}

extern "C" __global__ void sum_runs(const Job job) {
    const int run = thread_index();
    if (run > (job.count - 1) / job.run_length) return;
    const int end = least((run + 1) * job.run_length, job.count);
    Quad before = {};
    for (int earlier = 0; earlier < run; ++earlier) before = before + job.run_totals[earlier];
    for (int i = run * job.run_length; i < end; ++i) {
        const Quad item = job.items[i];
        job.items[i] = before;
        before = before + item;
    }
    if (end == job.count) job.items[end] = before;
}
