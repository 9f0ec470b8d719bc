// fourtap's CUDA kernels. Each thread computes one pixel that it alone writes.
//
// The host has already turned coordinates and filters into integer tables, so the kernels only
// multiply, add and shift, and match kernels/resample/reference.py bit for bit. They need no headers,
// barriers or shared memory. resize.py packs their one argument and chooses among them.

using Byte = unsigned char;
using Wide = long long;

constexpr int kFractionBits = 6;
constexpr int kWhite = 255 << kFractionBits;
constexpr int kLinearWhite = 65535;

// One axis of a plan. Precondition: every first(d) + count lies within the source.
struct Taps {
    // Row 0 holds each destination's first source index, and row 1 + k its weight for tap k.
    // Neighbouring threads thus read neighbouring words.
    const int* table;
    int target;
    int count;
    int shift;

    __device__ int first(int d) const { return table[d]; }
    __device__ int weight(int d, int tap) const { return table[Wide(1 + tap) * target + d]; }
};

struct Job {
    const Byte* source;
    int* between;                      // the first pass's samples, when there are two
    Byte* result;
    const unsigned short* to_linear;   // both null unless blending in linear light
    const Byte* from_linear;
    Wide source_stride;
    Taps across;
    Taps down;
    int between_width;
    int between_height;
    int channels;
    int alpha;
    int vertical_first;
};

// The working samples of one pixel. With C a constant, they live in registers.
template <int C>
struct Pixel {
    int sample[C];
};

// Finds this thread's pixel; false for the spare threads of the last block.
// The grid is a line, so a 1xN image fills its warps and no height exceeds gridDim.y.
// Precondition: width * height < 2^31.
__device__ inline bool locate(int width, int height, int& x, int& y) {
    const unsigned index = blockIdx.x * blockDim.x + threadIdx.x;
    x = index % unsigned(width);
    y = index / unsigned(width);
    return unsigned(y) < unsigned(height);
}

template <int C>
__device__ const Byte* source_at(const Job& job, int x, int y) {
    return job.source + y * job.source_stride + Wide(x) * C;
}

template <int C>
__device__ Byte* result_at(const Job& job, int x, int y) {
    return job.result + (Wide(y) * job.across.target + x) * C;
}

template <int C>
__device__ Pixel<C>& between_at(const Job& job, int x, int y) {
    return reinterpret_cast<Pixel<C>*>(job.between)[Wide(y) * job.between_width + x];
}

// Bytes to working samples. Alpha becomes a white that is weighted like the colours.
template <int C>
__device__ Pixel<C> read_source(const Job& job, int x, int y) {
    const Byte* bytes = source_at<C>(job, x, y);
    const int weight = job.alpha ? bytes[C - 1] : 1;
    Pixel<C> pixel;
#pragma unroll
    for (int c = 0; c < C; ++c) {
        const int level = job.alpha && c == C - 1 ? 255 : bytes[c];
        pixel.sample[c] = weight * (job.to_linear ? job.to_linear[level] : level);
    }
    return pixel;
}

// One pass's value at destination d, where read(i) gives the pixel at source index i.
// A nonzero kMostTaps bounds taps.count, which lets the compiler unroll the loop.
template <int C, int kMostTaps = 0, class Read>
__device__ Pixel<C> blend(const Taps& taps, int d, Read read) {
    const int first = taps.first(d);
    Wide sum[C] = {};
    for (int tap = 0; tap < taps.count && (kMostTaps == 0 || tap < kMostTaps); ++tap) {
        const Wide weight = taps.weight(d, tap);
        const Pixel<C> pixel = read(first + tap);
#pragma unroll
        for (int c = 0; c < C; ++c) sum[c] += weight * pixel.sample[c];
    }
    const Wide half = Wide(1) << (taps.shift - 1);
    Pixel<C> blended;
#pragma unroll
    for (int c = 0; c < C; ++c) blended.sample[c] = int((sum[c] + half) >> taps.shift);
    return blended;
}

__device__ inline int clamp(int value, int top) {
    return value < 0 ? 0 : value > top ? top : value;
}

// Ties go to the even level.
__device__ inline Byte round_to_level(int sample) {
    const int odd = (sample >> kFractionBits) & 1;
    return Byte(clamp((sample + (1 << (kFractionBits - 1)) - 1 + odd) >> kFractionBits, 255));
}

// part / whole, from 0 to 1, on a scale that ends at `white`.
__device__ inline int proportion(int part, int whole, int white) {
    return whole > 0 ? int((Wide(clamp(part, whole)) * white + whole / 2) / whole) : 0;
}

// Working samples back to bytes.
template <int C>
__device__ void write_result(const Job& job, int x, int y, const Pixel<C>& pixel) {
    Byte* bytes = result_at<C>(job, x, y);
    const bool linear = job.from_linear != nullptr;
    const int coverage = pixel.sample[C - 1];
#pragma unroll
    for (int c = 0; c < C; ++c) {
        if (job.alpha && c == C - 1) {
            const int opaque = 255 * (linear ? kLinearWhite : 255);
            bytes[c] = round_to_level(proportion(coverage, opaque, kWhite));
        } else {
            int colour = pixel.sample[c];
            if (job.alpha) colour = proportion(colour, coverage, linear ? kLinearWhite : kWhite);
            bytes[c] = linear ? job.from_linear[clamp(colour, kLinearWhite)]
                              : round_to_level(colour);
        }
    }
}

template <int C>
__device__ void nearest_pixel(const Job& job) {
    int x, y;
    if (!locate(job.across.target, job.down.target, x, y)) return;
    const Byte* from = source_at<C>(job, job.across.first(x), job.down.first(y));
    Byte* to = result_at<C>(job, x, y);
#pragma unroll
    for (int c = 0; c < C; ++c) to[c] = from[c];
}

// Bilinear: the whole value from four neighbours, with no image in between. It still rounds
// after each axis, in the plan's order, as every executor does.
// Precondition: at most two taps on each axis.
template <int C>
__device__ void four_tap_pixel(const Job& job) {
    int x, y;
    if (!locate(job.across.target, job.down.target, x, y)) return;
    const auto down_column = [&](int column) {
        return blend<C, 2>(job.down, y, [&](int row) { return read_source<C>(job, column, row); });
    };
    const auto along_row = [&](int row) {
        return blend<C, 2>(job.across, x,
                           [&](int column) { return read_source<C>(job, column, row); });
    };
    write_result(job, x, y,
                 job.vertical_first ? blend<C, 2>(job.across, x, down_column)
                                    : blend<C, 2>(job.down, y, along_row));
}

// The value at (x, y) after filtering one axis of the image that read(x, y) gives.
template <int C, class Read>
__device__ Pixel<C> filter_axis(const Job& job, bool vertical, int x, int y, Read read) {
    return vertical ? blend<C>(job.down, y, [&](int row) { return read(x, row); })
                    : blend<C>(job.across, x, [&](int column) { return read(column, y); });
}

// Wider filters take two passes, so that a pixel costs the sum of its taps, not their product.
template <int C>
__device__ void first_pass_pixel(const Job& job) {
    int x, y;
    if (!locate(job.between_width, job.between_height, x, y)) return;
    const auto read = [&](int column, int row) { return read_source<C>(job, column, row); };
    between_at<C>(job, x, y) = filter_axis<C>(job, job.vertical_first, x, y, read);
}

template <int C>
__device__ void second_pass_pixel(const Job& job) {
    int x, y;
    if (!locate(job.across.target, job.down.target, x, y)) return;
    const auto read = [&](int column, int row) { return between_at<C>(job, column, row); };
    write_result(job, x, y, filter_axis<C>(job, !job.vertical_first, x, y, read));
}

// All threads of a launch take the same case, so the switch costs no divergence.
#define KERNEL(name)                                    \
    extern "C" __global__ void name(const Job job) {    \
        switch (job.channels) {                         \
            case 1: name##_pixel<1>(job); break;        \
            case 2: name##_pixel<2>(job); break;        \
            case 3: name##_pixel<3>(job); break;        \
            case 4: name##_pixel<4>(job); break;        \
        }                                               \
    }

KERNEL(nearest)
KERNEL(four_tap)
KERNEL(first_pass)
KERNEL(second_pass)
