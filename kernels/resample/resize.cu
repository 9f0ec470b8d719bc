// Resampling. Each thread computes one pixel.
//
// The host has already turned coordinates and filters into integer tables, so the kernels only
// multiply, add and shift, and match reference.py bit for bit. resize.py chooses among them.
#include "common.cuh"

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
    Wide row_stride, pixel_stride, channel_stride;
    Taps across;
    Taps down;
    int between_width;
    int between_height;
    int between_stride;                // in samples; a multiple of four
    int channels;
    int alpha;
    int vertical_first;
    int narrow;                        // sums fit 32 bits
    int transposed;                    // the result's rows are the plan's columns
};

// The working samples of one pixel. With C a constant, they live in registers.
template <int C>
struct alignas(C == 3 ? 4 : 4 * C) Pixel {
    int sample[C];
};

// Finds this thread's place in a grid; false for the spare threads of the last block.
__device__ inline bool locate(int width, int height, int& x, int& y) {
    x = thread_index() % width;
    y = thread_index() / width;
    return y < height;
}

// Threads run along the result's rows, however it is turned.
__device__ inline bool locate_in_result(const Job& job, int& x, int& y) {
    return job.transposed ? locate(job.down.target, job.across.target, y, x)
                          : locate(job.across.target, job.down.target, x, y);
}

template <int C>
__device__ Word load_pixel(const Job& job, int x, int y) {
    const Byte* bytes = job.source + y * job.row_stride + x * job.pixel_stride;
    if (C > 1 && job.channel_stride == 1) return load_bytes(bytes, C);
    Word word = 0;
#pragma unroll
    for (int c = 0; c < C; ++c) word |= Word(bytes[c * job.channel_stride]) << 8 * c;
    return word;
}

template <int C>
__device__ void store_pixel(const Job& job, Word word) {
    Byte* bytes = job.result + Wide(thread_index()) * C;
    if constexpr (C == 4) {
        *reinterpret_cast<Word*>(bytes) = word;
    } else if constexpr (C == 2) {
        *reinterpret_cast<unsigned short*>(bytes) = static_cast<unsigned short>(word);
    } else {
#pragma unroll
        for (int c = 0; c < C; ++c) bytes[c] = Byte(word >> 8 * c);
    }
}

template <int C>
__device__ Pixel<C>& between_at(const Job& job, int x, int y) {
    return reinterpret_cast<Pixel<C>*>(job.between + Wide(y) * job.between_stride)[x];
}

// Bytes to working samples. Alpha becomes a white that is weighted like the colours.
template <int C>
__device__ Pixel<C> expand(const Job& job, Word word) {
    const int weight = job.alpha ? byte_of(word, C - 1) : 1;
    Pixel<C> pixel;
#pragma unroll
    for (int c = 0; c < C; ++c) {
        const int level = job.alpha && c == C - 1 ? 255 : byte_of(word, c);
        pixel.sample[c] = weight * (job.to_linear ? job.to_linear[level] : level);
    }
    return pixel;
}

template <int C>
__device__ Pixel<C> read_source(const Job& job, int x, int y) {
    return expand<C>(job, load_pixel<C>(job, x, y));
}

// A narrow plan's sums wrap in a Word. Only with alpha do they need its top bit, and no sign.
__device__ inline int rounded(const Job& job, Word sum, int shift) {
    sum += 1u << (shift - 1);
    return job.alpha ? int(sum >> shift) : int(sum) >> shift;
}

__device__ inline int rounded(const Job&, Wide sum, int shift) {
    return int((sum + (Wide(1) << (shift - 1))) >> shift);
}

// One pass's value at destination d, where read(i) gives the pixel at source index i.
// A nonzero kMostTaps bounds taps.count, which lets the compiler unroll the loop.
template <int C, class Sum, int kMostTaps = 0, class Read>
__device__ Pixel<C> blend(const Job& job, const Taps& taps, int d, Read read) {
    const int first = taps.first(d);
    Sum sum[C] = {};
    for (int tap = 0; tap < taps.count && (kMostTaps == 0 || tap < kMostTaps); ++tap) {
        const Sum weight = Sum(taps.weight(d, tap));
        const Pixel<C> pixel = read(first + tap);
#pragma unroll
        for (int c = 0; c < C; ++c) sum[c] += weight * Sum(pixel.sample[c]);
    }
    Pixel<C> blended;
#pragma unroll
    for (int c = 0; c < C; ++c) blended.sample[c] = rounded(job, sum[c], taps.shift);
    return blended;
}

// Ties go to the even level.
__device__ inline Word round_to_level(int sample) {
    const int odd = (sample >> kFractionBits) & 1;
    return Word(clamp((sample + (1 << (kFractionBits - 1)) - 1 + odd) >> kFractionBits, 0, 255));
}

// part / whole, from 0 to 1, on a scale that ends at `white`.
template <class Sum>
__device__ int proportion(int part, int whole, int white) {
    return whole > 0 ? int((Sum(clamp(part, 0, whole)) * white + whole / 2) / whole) : 0;
}

// Working samples back to bytes.
template <int C, class Sum>
__device__ void write_result(const Job& job, const Pixel<C>& pixel) {
    const bool linear = job.from_linear != nullptr;
    const int coverage = pixel.sample[C - 1], white = linear ? kLinearWhite : kWhite;
    Word word = 0;
#pragma unroll
    for (int c = 0; c < C; ++c) {
        if (job.alpha && c == C - 1) {
            const int opaque = 255 * (linear ? kLinearWhite : 255);
            word |= round_to_level(proportion<Sum>(coverage, opaque, kWhite)) << 8 * c;
        } else {
            int colour = pixel.sample[c];
            if (job.alpha) colour = proportion<Sum>(colour, coverage, white);
            word |= (linear ? job.from_linear[clamp(colour, 0, kLinearWhite)]
                            : round_to_level(colour)) << 8 * c;
        }
    }
    store_pixel<C>(job, word);
}

template <int C, class Sum>
__device__ void nearest_pixel(const Job& job) {
    int x, y;
    if (!locate_in_result(job, x, y)) return;
    store_pixel<C>(job, load_pixel<C>(job, job.across.first(x), job.down.first(y)));
}

// Bilinear: the whole value from four neighbours, with no image in between. It still rounds
// after each axis, in the plan's order, as every executor does.
// Precondition: at most two taps on each axis.
template <int C, class Sum>
__device__ void four_tap_pixel(const Job& job) {
    int x, y;
    if (!locate_in_result(job, x, y)) return;
    const auto down_column = [&](int column) {
        return blend<C, Sum, 2>(job, job.down, y,
                                [&](int row) { return read_source<C>(job, column, row); });
    };
    const auto along_row = [&](int row) {
        return blend<C, Sum, 2>(job, job.across, x,
                                [&](int column) { return read_source<C>(job, column, row); });
    };
    write_result<C, Sum>(job, job.vertical_first ? blend<C, Sum, 2>(job, job.across, x, down_column)
                                                 : blend<C, Sum, 2>(job, job.down, y, along_row));
}

// The value at (x, y) after filtering one axis of the image that read(x, y) gives.
template <int C, class Sum, class Read>
__device__ Pixel<C> filter_axis(const Job& job, bool vertical, int x, int y, Read read) {
    return vertical ? blend<C, Sum>(job, job.down, y, [&](int row) { return read(x, row); })
                    : blend<C, Sum>(job, job.across, x, [&](int at) { return read(at, y); });
}

// Wider filters take two passes, so that a pixel costs the sum of its taps, not their product.
template <int C, class Sum>
__device__ void first_pass_pixel(const Job& job) {
    int x, y;
    if (!locate(job.between_width, job.between_height, x, y)) return;
    const auto read = [&](int column, int row) { return read_source<C>(job, column, row); };
    between_at<C>(job, x, y) = filter_axis<C, Sum>(job, job.vertical_first, x, y, read);
}

template <int C, class Sum>
__device__ void second_pass_pixel(const Job& job) {
    int x, y;
    if (!locate_in_result(job, x, y)) return;
    const auto read = [&](int column, int row) { return between_at<C>(job, column, row); };
    write_result<C, Sum>(job, filter_axis<C, Sum>(job, !job.vertical_first, x, y, read));
}

// The usual first pass: down packed rows with no alpha. Channels play no part, so a thread takes
// four bytes, and a warp reads 128 in a row.
extern "C" __global__ void first_pass_of_words(const Job job) {
    int x, y;
    if (!locate(job.between_stride / 4, job.between_height, x, y)) return;
    const int bytes = least(4, job.between_width * job.channels - 4 * x);
    const auto read = [&](int row) {
        return expand<4>(job, load_bytes(job.source + row * job.row_stride + 4 * x, bytes));
    };
    between_at<4>(job, x, y) = job.narrow ? blend<4, Word>(job, job.down, y, read)
                                          : blend<4, Wide>(job, job.down, y, read);
}

// All threads of a launch take the same case, so the switch costs no divergence.
#define CASE(function, C) \
    case C: job.narrow ? function<C, Word>(job) : function<C, Wide>(job); break;
#define KERNEL(name)                                         \
    extern "C" __global__ void name(const Job job) {         \
        switch (job.channels) {                              \
            CASE(name##_pixel, 1) CASE(name##_pixel, 2)      \
            CASE(name##_pixel, 3) CASE(name##_pixel, 4)      \
        }                                                    \
    }

KERNEL(nearest)
KERNEL(four_tap)
KERNEL(first_pass)
KERNEL(second_pass)
