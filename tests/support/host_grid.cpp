// Runs the unmodified CUDA source on the CPU, one thread after another. That is faithful for
// kernels with no barriers or shared memory, and lets the sanitizers watch every access.
#include <cstring>

struct Index {
    unsigned x;
};
static thread_local Index blockIdx, blockDim, threadIdx;

#define __device__
#define __global__
#include "resize.cu"

extern "C" unsigned job_bytes() { return sizeof(Job); }

extern "C" void launch(void (*kernel)(Job), unsigned blocks, unsigned threads, const void* bytes) {
    Job job;
    std::memcpy(&job, bytes, sizeof job);
    blockDim.x = threads;
    // Backwards, so that nothing can come to rely on the order of threads.
    for (blockIdx.x = blocks; blockIdx.x--;)
        for (threadIdx.x = threads; threadIdx.x--;) kernel(job);
}
