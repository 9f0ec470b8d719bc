// Runs the unmodified CUDA source on the CPU, one thread after another. That is faithful for
// kernels with no barriers or shared memory, and lets the sanitizers watch every access.
#include <algorithm>
#include <cstring>
#include <numeric>
#include <random>
#include <vector>

struct Index {
    unsigned x;
};
static thread_local Index blockIdx, blockDim, threadIdx;

extern "C" {
int planted; // which of the bugs that a test wrote into the source is active
int critical_steps;
}
static thread_local int steps;

#define __device__
#define __global__
#include "common.cuh"

namespace resize {
#include "resize.cu"
}
namespace convert {
#include "convert.cu"
}
namespace prefix {
#include "prefix.cu"
}
namespace decode {
#include "entropy.cu"
#include "pixels.cu"
} // namespace decode
namespace entropy = decode;
namespace pixels = decode;
namespace encode {
#include "encode.cu"
}

static std::vector<unsigned> shuffled(unsigned count, std::minstd_rand &random) {
    std::vector<unsigned> order(count);
    std::iota(order.begin(), order.end(), 0);
    std::shuffle(order.begin(), order.end(), random);
    return order;
}

// In another order each time, so that a result which depends on the order is wrong.
template <class Params>
static void launch(void (*kernel)(Params), unsigned blocks, unsigned threads, const void *bytes) {
    static thread_local std::minstd_rand random;
    Params params;
    std::memcpy(&params, bytes, sizeof params);
    blockDim.x = threads;
    const std::vector<unsigned> within = shuffled(threads, random);
    int longest = 0;
    for (unsigned block : shuffled(blocks, random))
        for (unsigned thread : within) {
            blockIdx.x = block, threadIdx.x = thread;
            steps = 0;
            kernel(params);
            longest = std::max(longest, steps);
        }
    critical_steps += longest;
}

#define PROGRAM(name)                                                                              \
    extern "C" unsigned name##_params_bytes() { return sizeof(name::Params); }                     \
    extern "C" void name##_launch(void (*kernel)(name::Params), unsigned blocks, unsigned threads, \
                                  const void *bytes) {                                             \
        launch(kernel, blocks, threads, bytes);                                                    \
    }

PROGRAM(resize)
PROGRAM(convert)
PROGRAM(prefix)
PROGRAM(entropy)
PROGRAM(pixels)
PROGRAM(encode)
