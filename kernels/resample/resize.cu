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
    const int *table;
    int target;
    int count;
    int shift;

    __device__ int first(int d) const { return table[d]; }
    __device__ int weight(int d, int tap) const { return table[Wide(1 + tap) * target + d]; }
};

struct Params {
    const Byte *source;
    int *between; // the first pass's samples, when there are two
    Byte *result;
    const unsigned short *to_linear; // both null unless blending in linear light
    const Byte *from_linear;
    Wide row_stride, pixel_stride, channel_stride;
    Taps across;
    Taps down;
    int between_width;
    int between_height;
    int between_stride; // in samples; a multiple of four
    int channels;
    int alpha;
    int vertical_first;
    int narrow;     // sums fit 32 bits
    int transposed; // the result's rows are the plan's columns
};

// The working samples of one pixel. With C a constant, they live in registers.
template <int C> struct alignas(C == 3 ? 4 : 4 * C) Pixel {
    int sample[C];
};

// Finds this thread's place in a grid; false for the spare threads of the last block.
__device__ inline bool locate(int width, int height, int &x, int &y) {
    x = thread_index() % width;
    y = thread_index() / width;
    return y < height;
}

// Threads run along the result's rows, however it is turned.
__device__ inline bool locate_in_result(const Params &params, int &x, int &y) {
    return params.transposed ? locate(params.down.target, params.across.target, y, x)
                             : locate(params.across.target, params.down.target, x, y);
}

template <int C> __device__ Word load_pixel(const Params &params, int x, int y) {
    const Byte *bytes = params.source + y * params.row_stride + x * params.pixel_stride;
    if (C > 1 && params.channel_stride == 1) return load_bytes(bytes, C);
    Word word = 0;
#pragma unroll
    for (int c = 0; c < C; ++c) word |= Word(bytes[c * params.channel_stride]) << 8 * c;
    return word;
}

template <int C> __device__ void store_pixel(const Params &params, Word word) {
    Byte *bytes = params.result + Wide(thread_index()) * C;
    if constexpr (C == 4) {
        *reinterpret_cast<Word *>(bytes) = word;
    } else if constexpr (C == 2) {
        *reinterpret_cast<unsigned short *>(bytes) = static_cast<unsigned short>(word);
    } else {
#pragma unroll
        for (int c = 0; c < C; ++c) bytes[c] = Byte(word >> 8 * c);
    }
}

template <int C> __device__ Pixel<C> &between_at(const Params &params, int x, int y) {
    return reinterpret_cast<Pixel<C> *>(params.between + Wide(y) * params.between_stride)[x];
}

// Converts bytes to working samples. Alpha becomes a white that is weighted like the colours.
template <int C> __device__ Pixel<C> expand(const Params &params, Word word) {
    const int weight = params.alpha ? byte_of(word, C - 1) : 1;
    Pixel<C> pixel;
#pragma unroll
    for (int c = 0; c < C; ++c) {
        const int level = params.alpha && c == C - 1 ? 255 : byte_of(word, c);
        pixel.sample[c] = weight * (params.to_linear ? params.to_linear[level] : level);
    }
    return pixel;
}

template <int C> __device__ Pixel<C> read_source(const Params &params, int x, int y) {
    return expand<C>(params, load_pixel<C>(params, x, y));
}

// A narrow plan's sums wrap in a Word. Only with alpha do they need its top bit, and no sign.
__device__ inline int rounded(const Params &params, Word sum, int shift) {
    sum += 1u << (shift - 1);
    return params.alpha ? int(sum >> shift) : int(sum) >> shift;
}

__device__ inline int rounded(const Params &, Wide sum, int shift) {
    return int((sum + (Wide(1) << (shift - 1))) >> shift);
}

// One pass's value at destination d, where read(i) gives the pixel at source index i.
// A nonzero kMaxTaps bounds taps.count, which lets the compiler unroll the loop.
template <int C, class Sum, int kMaxTaps = 0, class Read>
__device__ Pixel<C> blend(const Params &params, const Taps &taps, int d, Read read) {
    const int first = taps.first(d);
    Sum sum[C] = {};
    for (int tap = 0; tap < taps.count && (kMaxTaps == 0 || tap < kMaxTaps); ++tap) {
        const Sum weight = Sum(taps.weight(d, tap));
        const Pixel<C> pixel = read(first + tap);
#pragma unroll
        for (int c = 0; c < C; ++c) sum[c] += weight * Sum(pixel.sample[c]);
    }
    Pixel<C> blended;
#pragma unroll
    for (int c = 0; c < C; ++c) blended.sample[c] = rounded(params, sum[c], taps.shift);
    return blended;
}

// The value at (x, y) after filtering one axis of the image that read(x, y) gives. One loop serves
// both axes, as a copy for each would double the time of compiling.
template <int C, class Sum, int kMaxTaps = 0, class Read>
__device__ Pixel<C> filter_axis(const Params &params, bool vertical, int x, int y, Read read) {
    const Taps across = params.across, down = params.down;
    const Taps taps = {vertical ? down.table : across.table, vertical ? down.target : across.target,
                       vertical ? down.count : across.count, vertical ? down.shift : across.shift};
    const auto along = [&](int at) { return read(vertical ? x : at, vertical ? at : y); };
    return blend<C, Sum, kMaxTaps>(params, taps, vertical ? y : x, along);
}

// Ties go to the even level.
__device__ inline Word round_to_level(int sample) {
    const int odd = (sample >> kFractionBits) & 1;
    return Word(clamp((sample + (1 << (kFractionBits - 1)) - 1 + odd) >> kFractionBits, 0, 255));
}

// Returns part / whole on a scale from 0 to `white`.
template <class Sum> __device__ int proportion(int part, int whole, int white) {
    return whole > 0 ? int((Sum(clamp(part, 0, whole)) * white + whole / 2) / whole) : 0;
}

// Working samples back to bytes.
template <int C, class Sum>
__device__ void write_result(const Params &params, const Pixel<C> &pixel) {
    const bool linear = params.from_linear != nullptr;
    const int coverage = pixel.sample[C - 1], white = linear ? kLinearWhite : kWhite;
    Word word = 0;
#pragma unroll
    for (int c = 0; c < C; ++c) {
        if (params.alpha && c == C - 1) {
            const int opaque = 255 * (linear ? kLinearWhite : 255);
            word |= round_to_level(proportion<Sum>(coverage, opaque, kWhite)) << 8 * c;
        } else {
            int colour = pixel.sample[c];
            if (params.alpha) colour = proportion<Sum>(colour, coverage, white);
            word |= (linear ? params.from_linear[clamp(colour, 0, kLinearWhite)]
                            : round_to_level(colour))
                    << 8 * c;
        }
    }
    store_pixel<C>(params, word);
}

template <int C, class Sum> __device__ void nearest_pixel(const Params &params) {
    int x, y;
    if (!locate_in_result(params, x, y)) return;
    store_pixel<C>(params, load_pixel<C>(params, params.across.first(x), params.down.first(y)));
}

// Bilinear: the whole value from four neighbours, with no image in between. It still rounds
// after each axis, in the plan's order, as every backend does.
// Precondition: at most two taps on each axis.
template <int C, class Sum> __device__ void four_tap_pixel(const Params &params) {
    int x, y;
    if (!locate_in_result(params, x, y)) return;
    const bool vertical = params.vertical_first;
    const auto read = [&](int column, int row) { return read_source<C>(params, column, row); };
    const auto first_pass = [&](int column, int row) {
        return filter_axis<C, Sum, 2>(params, vertical, column, row, read);
    };
    write_result<C, Sum>(params, filter_axis<C, Sum, 2>(params, !vertical, x, y, first_pass));
}

// Wider filters take two passes, so that a pixel costs the sum of its taps, not their product.
template <int C, class Sum> __device__ void first_pass_pixel(const Params &params) {
    int x, y;
    if (!locate(params.between_width, params.between_height, x, y)) return;
    const auto read = [&](int column, int row) { return read_source<C>(params, column, row); };
    between_at<C>(params, x, y) = filter_axis<C, Sum>(params, params.vertical_first, x, y, read);
}

template <int C, class Sum> __device__ void second_pass_pixel(const Params &params) {
    int x, y;
    if (!locate_in_result(params, x, y)) return;
    const auto read = [&](int column, int row) { return between_at<C>(params, column, row); };
    write_result<C, Sum>(params, filter_axis<C, Sum>(params, !params.vertical_first, x, y, read));
}

// The usual first pass: down packed rows with no alpha. Channels play no part, so a thread takes
// four bytes, and a warp reads 128 in a row.
extern "C" __global__ void first_pass_of_words(const Params params) {
    int x, y;
    if (!locate(params.between_stride / 4, params.between_height, x, y)) return;
    const int bytes = least(4, params.between_width * params.channels - 4 * x);
    const auto read = [&](int row) {
        return expand<4>(params,
                         load_bytes(params.source + row * params.row_stride + 4 * x, bytes));
    };
    between_at<4>(params, x, y) = params.narrow ? blend<4, Word>(params, params.down, y, read)
                                                : blend<4, Wide>(params, params.down, y, read);
}

// All threads of a launch take the same case, so the switch costs no divergence.
#define CASE(function, C) \
    case C: params.narrow ? function<C, Word>(params) : function<C, Wide>(params); break;
#define KERNEL(name)                                                          \
    extern "C" __global__ void name(const Params params) {                    \
        switch (params.channels) {                                            \
            CASE(name##_pixel, 1)                                             \
            CASE(name##_pixel, 2) CASE(name##_pixel, 3) CASE(name##_pixel, 4) \
        }                                                                     \
    }

KERNEL(nearest)
KERNEL(four_tap)
KERNEL(first_pass)
KERNEL(second_pass)
