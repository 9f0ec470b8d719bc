// Turns a JPEG's coefficients into pixels. Shrunk, they equal those of our C decoder. At full
// size, they equal libjpeg-turbo's with its default settings.
#include "decode.cuh"

constexpr int kFirstShift = 10, kSecondShift = 16;

// A thread's block, dequantised. Threads run along each plane's rows of blocks.
struct Block {
    const Plane *plane;
    int x, y;
    int value[8][8];

    __device__ bool load(const Params &params) {
        constexpr Byte kNatural[64] = {
            0,  1,  8,  16, 9,  2,  3,  10, 17, 24, 32, 25, 18, 11, 4,  5,  12, 19, 26, 33, 40, 48,
            41, 34, 27, 20, 13, 6,  7,  14, 21, 28, 35, 42, 49, 56, 57, 50, 43, 36, 29, 22, 15, 23,
            30, 37, 44, 51, 58, 59, 52, 45, 38, 31, 39, 46, 53, 60, 61, 54, 47, 55, 62, 63};
        const int index = thread_index();
        if (index >= params.block_count) return false;
        plane = params.planes;
        for (int c = 1; c < params.components && index >= plane[1].first_thread; ++c) ++plane;
        x = (index - plane->first_thread) % plane->columns;
        y = (index - plane->first_thread) / plane->columns;
        const int mcu = y / plane->down_mcu * params.mcu_columns + x / plane->across_mcu;
        const int within = y % plane->down_mcu * plane->across_mcu + x % plane->across_mcu;
        const Quad *stored =
            params.blocks + 8 * Wide(mcu * params.mcu_blocks + plane->first_block + within);
#pragma unroll
        for (int i = 0; i < 8; ++i) {
            const Quad a = stored[i], b = reinterpret_cast<const Quad *>(plane->quantisers)[i];
            const Word pairs[4] = {a.x, a.y, a.z, a.w}, factors[4] = {b.x, b.y, b.z, b.w};
#pragma unroll
            for (int k = 0; k < 8; ++k) {
                const int place = kNatural[8 * i + k], shift = 16 * (k % 2);
                value[place / 8][place % 8] =
                    short((pairs[k / 2] >> shift) * (factors[k / 2] >> shift));
            }
        }
        return true;
    }

    __device__ Byte *row(int number) const {
        return plane->samples + Wide(y * plane->block_height + number) * plane->stride +
               x * plane->block_width;
    }
};

// The matrices are zero for the frequencies that a size drops.
extern "C" __global__ void transform_low_pass(const Params params) {
    Block block;
    if (!block.load(params)) return;
    const Plane &plane = *block.plane;
    const short (*across)[8] = plane.across.of(block.x);
    const short (*down)[8] = plane.down.of(block.y);
    for (int y = 0; y < plane.block_height; ++y) {
        int between[8];
#pragma unroll
        for (int u = 0; u < 8; ++u) {
            int sum = 1 << (kFirstShift - 1);
#pragma unroll
            for (int v = 0; v < 8; ++v) sum += down[y][v] * block.value[v][u];
            between[u] = clamp(sum >> kFirstShift, -32768, 32767);
        }
        Word word = 0;
        for (int x = 0; x < plane.block_width; ++x) {
            int sum = 257 << (kSecondShift - 1); // level 128, and a half
#pragma unroll
            for (int u = 0; u < 8; ++u) sum += across[x][u] * between[u];
            const int level = clamp(sum >> kSecondShift, 0, 255);
            word = word >> 8 | Word(level) << 24;
            if (plane.block_width < 4)
                block.row(y)[x] = Byte(level);
            else if (x % 4 == 3)
                reinterpret_cast<Word *>(block.row(y))[x / 4] = word;
        }
    }
}

// One pass of libjpeg's accurate integer transform: Loeffler's, with 13-bit constants.
// Returns the largest magnitude that went in. Sums wrap, as garbage may come.
template <int kStep> __device__ int loeffler(int *v, int shift) {
    int largest = 0;
    Word in[8];
#pragma unroll
    for (int i = 0; i < 8; ++i) {
        in[i] = Word(v[i * kStep]);
        largest |= v[i * kStep] ^ v[i * kStep] >> 31;
    }
    const Word sum = (in[0] + in[4]) << 13, difference = (in[0] - in[4]) << 13;
    const Word turn = (in[2] + in[6]) * 4433, near = turn + in[2] * 6270,
               far = turn - in[6] * 15137;
    const Word even[4] = {sum + near, difference + far, difference - far, sum - near};
    const Word all = (in[1] + in[3] + in[5] + in[7]) * 9633;
    const Word outer = 0 - (in[1] + in[7]) * 7373, inner = 0 - (in[3] + in[5]) * 20995;
    const Word late = all - (in[3] + in[7]) * 16069, early = all - (in[1] + in[5]) * 3196;
    const Word odd[4] = {in[1] * 12299 + outer + early, in[3] * 25172 + inner + late,
                         in[5] * 16819 + inner + early, in[7] * 2446 + outer + late};
#pragma unroll
    for (int i = 0; i < 4; ++i) {
        v[i * kStep] = int(even[i] + odd[i] + (1u << (shift - 1))) >> shift;
        v[(7 - i) * kStep] = int(even[i] - odd[i] + (1u << (shift - 1))) >> shift;
    }
    return largest;
}

// libjpeg-turbo's own builds disagree beyond the ranges checked here, so that is an anomaly.
extern "C" __global__ void transform_accurate(const Params params) {
    Block block;
    if (!block.load(params)) return;
    int *values = reinterpret_cast<int *>(block.value);
    int largest = 0;
#pragma unroll
    for (int u = 0; u < 8; ++u) largest |= loeffler<8>(values + u, 11);
#pragma unroll
    for (int y = 0; y < 8; ++y) {
        largest |= loeffler<1>(values + 8 * y, 18);
        unsigned long long row = 0;
#pragma unroll
        for (int x = 0; x < 8; ++x) {
            const int level = values[8 * y + x];
            largest |= (level ^ level >> 31) << 5;
            row |= static_cast<unsigned long long>(clamp(level + 128, 0, 255)) << 8 * x;
        }
        *reinterpret_cast<unsigned long long *>(block.row(y)) = row;
    }
    if (largest >= 1 << 14) params.flags[kAnomaly] = 1;
}

// libjpeg's smooth upsampling: three parts of the nearest sample to one of the next, with the
// rounding alternating. It leaves planes of one or two columns as blocks.
__device__ inline int colour_at(const Params &params, const Plane &plane, int x, int y) {
    const int column = x >> params.halved_across, row = y >> params.halved_down;
    const Byte *near = plane.samples + Wide(row) * plane.stride;
    if (params.halved_across ? plane.width <= 2 : !params.halved_down) return near[column];
    const int beside = clamp(column + (x % 2 ? 1 : -1), 0, plane.width - 1);
    if (!params.halved_down) return (3 * near[column] + near[beside] + 1 + x % 2) >> 2;
    const Byte *far =
        plane.samples + Wide(clamp(row + (y % 2 ? 1 : -1), 0, plane.height - 1)) * plane.stride;
    const int own = 3 * near[column] + far[column];
    if (!params.halved_across) return (own + 1 + y % 2) >> 2;
    return (3 * own + 3 * near[beside] + far[beside] + 8 - x % 2) >> 4;
}

__device__ inline Word pixel_at(const Params &params, Wide index) {
    const int x = int(index % params.width), y = int(index / params.width);
    if (y >= params.height) return 0;
    const int grey = params.planes->samples[Wide(y) * params.planes->stride + x];
    if (params.components == 1) return Word(grey);
    const int blue = colour_at(params, params.planes[1], x, y) - 128;
    const int red = colour_at(params, params.planes[2], x, y) - 128, luma = (grey << 16) + 32768;
    return Word(clamp((luma + 91881 * red) >> 16, 0, 255) |
                clamp((luma - 22554 * blue - 46802 * red) >> 16, 0, 255) << 8 |
                clamp((luma + 116130 * blue) >> 16, 0, 255) << 16);
}

// Four pixels a thread, which makes whole words.
extern "C" __global__ void join_planes(const Params params) {
    const Wide index = thread_index(), first = 4 * index;
    if (first >= Wide(params.width) * params.height) return;
    const Word a = pixel_at(params, first), b = pixel_at(params, first + 1);
    const Word c = pixel_at(params, first + 2), d = pixel_at(params, first + 3);
    if (params.components == 1) {
        params.result[index] = a | b << 8 | c << 16 | d << 24;
        return;
    }
    params.result[3 * index] = a | b << 24;
    params.result[3 * index + 1] = b >> 8 | c << 16;
    params.result[3 * index + 2] = c >> 16 | d << 8;
}
