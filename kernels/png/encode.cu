// Filters a band of rows and writes each byte's Huffman code, as reference.py defines both.
//
// The filtered bytes are cut into chunks. A prefix sum of their codes' lengths tells each chunk
// where its bits go, and it then writes the words that start among them.
#include "common.cuh"

enum Filter { kNone, kSub, kUp, kAverage, kPaeth };
constexpr int kSampleBytes = 64, kSamplePeriod = 256, kChunkBytes = 128, kAdlerModulus = 65521;

struct Params {
    const Byte *pixels; // the band's first row
    const Word *codes;  // code << 4 | length
    Byte *filters;
    Word *filtered; // with room for a whole last chunk
    Quad *sums;     // for each chunk: bits, and its parts of Adler's two sums
    Word *packed;
    int rows, row_bytes, step, has_above;
    int byte_count; // filtered
    int waiting_value, waiting_bits;
};

// Holds up to four bytes of a row, and the neighbours that predict them.
struct Neighbourhood {
    Word own, left, above, corner;

    // Precondition: the bytes lie in one row, and all or none of them in its first pixel.
    __device__ Neighbourhood(const Params &params, int y, int x, int count) {
        const Byte *at = params.pixels + Wide(y) * params.row_bytes + x;
        const bool has_left = x >= params.step, has_above = y > 0 || params.has_above;
        own = load_bytes(at, count);
        left = has_left ? load_bytes(at - params.step, count) : 0;
        above = has_above ? load_bytes(at - params.row_bytes, count) : 0;
        corner = has_left && has_above ? load_bytes(at - params.row_bytes - params.step, count) : 0;
    }

    __device__ int residue(int filter, int index) const {
        const int a = byte_of(left, index), b = byte_of(above, index), c = byte_of(corner, index);
        const int to_a = distance(b, c), to_b = distance(a, c), to_c = distance(a + b, 2 * c);
        const int paeth = to_a <= to_b && to_a <= to_c ? a : to_b <= to_c ? b : c;
        const int guess = filter == kSub       ? a
                          : filter == kUp      ? b
                          : filter == kAverage ? (a + b) / 2
                                               : paeth;
        return (byte_of(own, index) - guess) & 255;
    }

    __device__ Word cost(int filter, int index) const {
        return Word(least(residue(filter, index), 256 - residue(filter, index)));
    }

    __device__ static int distance(int a, int b) { return a < b ? b - a : a - b; }
};

// Chooses a filter from samples of the row. Up wins any tie, and otherwise the lowest filter does.
extern "C" __global__ void choose_filters(const Params params) {
    const int y = thread_index();
    if (y >= params.rows) return;
    Quad costs = {};
    for (int start = params.step; start < params.row_bytes; start += kSamplePeriod)
        for (int x = start; x < least(start + kSampleBytes, params.row_bytes); x += 4) {
            const int count = least(4, params.row_bytes - x);
            const Neighbourhood near(params, y, x, count);
            for (int i = 0; i < count; ++i)
                costs = costs + Quad{near.cost(kSub, i), near.cost(kUp, i), near.cost(kAverage, i),
                                     near.cost(kPaeth, i)};
        }
    Filter best = kUp;
    Word lowest = costs.y;
    if (costs.x < lowest) best = kSub, lowest = costs.x;
    if (costs.z < lowest) best = kAverage, lowest = costs.z;
    params.filters[y] = Byte(costs.w < lowest ? kPaeth : best);
}

// A word of the filtered band for each thread. Only near a row's ends does it go byte by byte.
extern "C" __global__ void apply_filters(const Params params) {
    if (thread_index() > (params.byte_count - 1) / 4) return;
    const int first = 4 * thread_index();
    int y = first / (1 + params.row_bytes), x = first % (1 + params.row_bytes) - 1;
    Word word = 0;
    if (x >= params.step && x + 4 <= params.row_bytes) {
        const Neighbourhood near(params, y, x, 4);
#pragma unroll
        for (int i = 0; i < 4; ++i) word |= Word(near.residue(params.filters[y], i)) << 8 * i;
    } else {
        for (int i = 0; i < 4 && y < params.rows; ++i) {
            const int filter = params.filters[y];
            word |= Word(x < 0 ? filter : Neighbourhood(params, y, x, 1).residue(filter, 0))
                    << 8 * i;
            if (++x == params.row_bytes) x = -1, ++y;
        }
    }
    params.filtered[thread_index()] = word;
}

// Calls take(byte, its place) from a chunk's start on, until that gives false or the band ends.
template <class Take> __device__ void read_from(const Params &params, int chunk, Take take) {
    for (int at = chunk * kChunkBytes; at < params.byte_count; at += 16) {
        const Quad quad = reinterpret_cast<const Quad *>(params.filtered)[at / 16];
        const Word words[4] = {quad.x, quad.y, quad.z, quad.w};
#pragma unroll
        for (int i = 0; i < 16; ++i)
            if (at + i >= params.byte_count || !take(byte_of(words[i / 4], i % 4), at + i)) return;
    }
}

extern "C" __global__ void count_bits(const Params params) {
    const int chunk = thread_index(), end = (chunk + 1) * kChunkBytes;
    if (chunk > (params.byte_count - 1) / kChunkBytes) return;
    Word bits = chunk ? 0 : Word(params.waiting_bits), total = 0;
    Wide weighted = 0;
    read_from(params, chunk, [&](int byte, int place) {
        bits += params.codes[byte] & 15;
        total += Word(byte);
        weighted += Wide(params.byte_count - place) * byte;
        return place + 1 < end;
    });
    params.sums[chunk] = {bits, total, Word(weighted % kAdlerModulus), 0};
}

// To finish its last word, a thread reads on into the next chunk.
extern "C" __global__ void pack_bits(const Params params) {
    const int chunk = thread_index();
    if (chunk > (params.byte_count - 1) / kChunkBytes) return;
    const Word start = params.sums[chunk].x, end = (params.sums[chunk + 1].x + 31) / 32;
    Word word = start / 32, count = chunk ? start % 32 : Word(params.waiting_bits);
    unsigned long long bits = chunk ? 0 : params.waiting_value;
    const auto flush = [&] {
        if (32 * word >= start) params.packed[word] = Word(bits);
        bits >>= 32, count -= 32, ++word;
    };
    read_from(params, chunk, [&](int byte, int) {
        bits |= static_cast<unsigned long long>(params.codes[byte] >> 4) << count;
        count += params.codes[byte] & 15;
        if (count >= 32) flush();
        return word < end;
    });
    if (word < end) flush();
}
