// Decodes the usual JPEG. Shrunk, it equals our C; at full size, libjpeg-turbo's default.
//
// The data is cut into pieces, and a piece owns the blocks that start in it. Each thread walks its
// piece from a guess, and then walks on until it leaves a piece as that one's own guess did: a
// Huffman stream resynchronises, so that is soon. These walks chain into the true path. Prefix
// sums then give each piece its first block and its DC levels.
//
// In a flat area no guess falls into step. So all of it is one piece, and is crossed in a jump.
#include "common.cuh"

constexpr int kFirstBits = 11, kSecondBits = 6, kInvalid = 192, kMostSpareBytes = 32;
constexpr int kFirstShift = 10, kSecondShift = 16;
enum Kind { kDc, kAc, kSkip };
constexpr int kSkipUntil = 48, kMostFollowed = 32, kMostLookedBack = 2048, kMcusAJump = 8;
constexpr Word kLost = ~0u;
enum Flag { kAnomaly, kUnsettled };

// As in jpeg.h.
struct Codes {
    int used, start[4][3];
    Word entries[1];  // bits, advance << 8, bias << 16
};

struct Basis {
    short matrices[3][8][8];  // [a whole block, the last or the first][sample][frequency]
    int first, last;

    __device__ auto of(int block) const { return matrices[block == last ? 1 : block == first ? 2 : 0]; }
};

struct alignas(16) Plane {
    Basis across, down;
    unsigned short quantisers[64];         // in zigzag order
    Byte* samples;
    int first_thread, columns;             // of blocks
    int first_block, across_mcu, down_mcu; // its blocks within an MCU
    int block_width, block_height;         // in the samples that it gets
    int width, height;                     // as stored
    int stride;
};

// Data between restart markers and the edges of flat areas. Another lies behind the last.
struct Span {
    Word start, stretch_end;  // in bits
    int first_piece, first_cell;
    int stretch, stretch_piece;  // the number of its stretch, and that one's first piece
    int is_flat;                 // its bytes repeat, with the period of kMcusAJump flat MCUs
};

struct alignas(8) State {
    Word bit, block;  // of an MCU
};

struct Walk {
    Quad sums;  // blocks, then the DC differences of each component
    State entry, exit;
};

struct Job {
    const Word* data;  // with room for a block behind it
    const Codes* codes;
    const Span* spans;
    Walk* guesses;
    Walk* followed;  // kMostFollowed for each piece: the walks on from its guess
    int* reaches;    // the last piece of those, or 0 if they never fell into step
    State* entries;
    Quad* sums;
    Quad* blocks;  // eight for each block's coefficients, in zigzag order
    const Plane* planes;
    Word* result;
    int* flags;
    int span_count, piece_count, cell_count, cell_bits, jump_bits;
    int luma_blocks, mcu_blocks, mcu_columns;
    int stretch_blocks, block_count, components;
    int width, height;            // of the result
    int halved_across, halved_down;  // colour, against the result
};

// The stream through a window of two words.
class Bits {
public:
    Word bit;

    __device__ Bits(const Word* data, Word start)
        : bit(start), data_(data), at_(start / 32), high_(word(at_)), low_(word(at_ + 1)) {}

    __device__ Word peek() {
        if (bit / 32 != at_) high_ = low_, low_ = word(++at_ + 1);  // a symbol is under 32 bits
        return Word((static_cast<unsigned long long>(high_) << 32 | low_) << bit % 32 >> 32);
    }

private:
    __device__ Word word(Word index) const {
        const Word stored = data_[index];
        return stored << 24 | (stored & 0xFF00) << 8 | (stored >> 8 & 0xFF00) | stored >> 24;
    }

    const Word* data_;
    Word at_, high_, low_;
};

struct Symbol {
    int advance;
    Word value;  // in its low 16 bits
};

__device__ inline Symbol next_symbol(const Job& job, Bits& bits, int component, Kind kind) {
    const Word word = bits.peek(), *entries = job.codes->entries;
    Word entry = entries[job.codes->start[component][kind] + (word >> (32 - kFirstBits))];
    if (byte_of(entry, 0) == 0)
        entry = entries[((entry >> 16) << kSecondBits) + (word << kFirstBits >> (32 - kSecondBits))];
    bits.bit += byte_of(entry, 0);
    return {byte_of(entry, 1), (entry >> 16) + (word >> (32 - byte_of(entry, 0)))};
}

__device__ inline int component_of(const Job& job, int block) {
    return block < job.luma_blocks ? 0 : 1 + block - job.luma_blocks;
}

__device__ inline Word add_dc(Quad& sums, int component, Word difference) {
    if (component == 0) return sums.y += difference;
    return component == 1 ? sums.z += difference : sums.w += difference;
}

// A piece is one cell of the data, or all the cells of a flat span.
struct Piece {
    const Span* span;
    Word start, end;

    __device__ Piece(const Job& job, int index, bool by_cell = false) {
        int low = 0;
        for (int high = job.span_count; high - low > 1;) {
            const Span& middle = job.spans[(low + high) / 2];
            if ((by_cell ? middle.first_cell : middle.first_piece) <= index) low = (low + high) / 2;
            else high = (low + high) / 2;
        }
        span = job.spans + low;
        start = span->start + Word(index - (by_cell ? span->first_cell : span->first_piece)) * job.cell_bits;
        const bool is_cut = (by_cell || !span->is_flat) && span[1].start - start > Word(job.cell_bits);
        end = is_cut ? start + job.cell_bits : span[1].start;
    }

    __device__ bool ends_its_stretch() const { return end == span->stretch_end; }
};

// Over the blocks that start before `end`. In a flat span, a walk that is out of step is lost.
__device__ inline Walk walk(const Job& job, State entry, Word end, bool is_flat) {
    Walk found = {{}, entry, {kLost, 0}};
    if (entry.bit == kLost) return found;
    Bits bits(job.data, entry.bit);
    int block = int(entry.block);
    while (bits.bit < end) {
        const int component = component_of(job, block);
        const Symbol dc = next_symbol(job, bits, component, kDc);
        add_dc(found.sums, component, dc.value);
        for (int done = dc.advance; done < 64;)
            done += next_symbol(job, bits, component, done < kSkipUntil ? kSkip : kAc).advance;
        block = block + 1 == job.mcu_blocks ? 0 : block + 1;
        if (++found.sums.x == Word(kMcusAJump * job.mcu_blocks) && is_flat && bits.bit < end) {
            if (bits.bit - entry.bit != Word(job.jump_bits)) return found;
            const Word times = (end - entry.bit) / job.jump_bits;
            found.sums = {found.sums.x * times, found.sums.y * times, found.sums.z * times, found.sums.w * times};
            bits = Bits(job.data, entry.bit + times * job.jump_bits);
        }
    }
    found.exit = {bits.bit, Word(block)};
    return found;
}

extern "C" __global__ void guess(const Job job) {
    const int index = thread_index();
    if (index >= job.piece_count) return;
    const Piece piece(job, index);
    job.guesses[index] = walk(job, {piece.start, Word(0)}, piece.end, piece.span->is_flat);
}

extern "C" __global__ void follow(const Job job) {
    const int index = thread_index();
    if (index >= job.piece_count) return;
    State state = job.guesses[index].exit;
    int reach = 0;
    const int most = Piece(job, index).ends_its_stretch() ? 0 : kMostFollowed;
    for (int step = 0; step < most && !reach && state.bit != kLost; ++step) {
        const int next = index + 1 + step;
        const Piece piece(job, next);
        const Walk walked = walk(job, state, piece.end, piece.span->is_flat);
        job.followed[Wide(index) * kMostFollowed + step] = walked;
        const State guessed = job.guesses[next].exit;
        state = walked.exit;
        const bool meets = state.bit != kLost && state.bit == guessed.bit && state.block == guessed.block;
        if (meets || piece.ends_its_stretch()) reach = next;
    }
    job.reaches[index] = reach;
}

// The true path must pass through a guess that no walk goes over. From the nearest of those, it
// is a few hops to the walk that covers this piece.
extern "C" __global__ void resolve(const Job job) {
    const int index = thread_index();
    if (index >= job.piece_count) return;
    const int first = Piece(job, index).span->stretch_piece;
    const Walk* taken = job.guesses + index;
    if (index > first) {
        int owner = index - 1, k = owner - 1;
        for (; k >= first && k >= owner - kMostFollowed && index - k < kMostLookedBack; --k)
            if (job.reaches[k] > owner) owner = k;
        while (job.reaches[owner] && job.reaches[owner] < index) owner = job.reaches[owner];
        if (job.reaches[owner] && index - k < kMostLookedBack)
            taken = job.followed + Wide(owner) * kMostFollowed + (index - owner - 1);
        else
            job.flags[kUnsettled] = 1;
    }
    job.entries[index] = taken->entry;
    job.sums[index] = taken->sums;
}

// A thread for each cell. Only here, on the true path, does damage count.
extern "C" __global__ void write_coefficients(const Job job) {
    if (thread_index() >= job.cell_count || job.flags[kUnsettled]) return;
    const Piece cell(job, thread_index(), true);
    const Span& span = *cell.span;
    const int index = span.first_piece + (span.is_flat ? 0 : thread_index() - span.first_cell);
    const Walk before = walk(job, job.entries[index], cell.start, span.is_flat);
    Quad sums = job.sums[index] - job.sums[span.stretch_piece] + before.sums;
    const int first = span.stretch * job.stretch_blocks;
    const Word count = Word(least(job.stretch_blocks, job.block_count - first));
    bool sound = before.exit.bit != kLost;
    Bits bits(job.data, sound ? before.exit.bit : cell.end);
    for (; bits.bit < cell.end && sums.x < count; ++sums.x) {
        Quad* quads = job.blocks + 8 * Wide(first + sums.x);
        short* block = reinterpret_cast<short*>(quads);
        for (int i = 0; i < 8; ++i) quads[i] = {};
        const int component = component_of(job, int(sums.x % job.mcu_blocks));
        Symbol symbol = next_symbol(job, bits, component, kDc);
        block[0] = short(add_dc(sums, component, symbol.value));
        for (int done = symbol.advance; done < 64;) {
            symbol = next_symbol(job, bits, component, kAc);
            block[least(done += symbol.advance, 64) - 1] = short(symbol.value);
        }
        sound &= symbol.advance != kInvalid;
        if (sums.x + 1 == count) {
            const Word spare = first + int(count) == job.block_count ? kMostSpareBytes : 0;
            sound &= bits.bit <= span.stretch_end && span.stretch_end - bits.bit < 8 * spare + 8;
        }
    }
    if (!sound || (cell.ends_its_stretch() && sums.x < count)) job.flags[kAnomaly] = 1;
}

// A thread's block, dequantised. Threads run along each plane's rows of blocks.
struct Block {
    const Plane* plane;
    int x, y;
    int value[8][8];

    __device__ bool load(const Job& job) {
        constexpr Byte kNatural[64] = {
            0,  1,  8,  16, 9,  2,  3,  10, 17, 24, 32, 25, 18, 11, 4,  5,  12, 19, 26, 33, 40, 48,
            41, 34, 27, 20, 13, 6,  7,  14, 21, 28, 35, 42, 49, 56, 57, 50, 43, 36, 29, 22, 15, 23,
            30, 37, 44, 51, 58, 59, 52, 45, 38, 31, 39, 46, 53, 60, 61, 54, 47, 55, 62, 63};
        const int index = thread_index();
        if (index >= job.block_count) return false;
        plane = job.planes;
        for (int c = 1; c < job.components && index >= plane[1].first_thread; ++c) ++plane;
        x = (index - plane->first_thread) % plane->columns;
        y = (index - plane->first_thread) / plane->columns;
        const int mcu = y / plane->down_mcu * job.mcu_columns + x / plane->across_mcu;
        const int within = y % plane->down_mcu * plane->across_mcu + x % plane->across_mcu;
        const Quad* stored = job.blocks + 8 * Wide(mcu * job.mcu_blocks + plane->first_block + within);
#pragma unroll
        for (int i = 0; i < 8; ++i) {
            const Quad a = stored[i], b = reinterpret_cast<const Quad*>(plane->quantisers)[i];
            const Word pairs[4] = {a.x, a.y, a.z, a.w}, factors[4] = {b.x, b.y, b.z, b.w};
#pragma unroll
            for (int k = 0; k < 8; ++k) {
                const int place = kNatural[8 * i + k], shift = 16 * (k % 2);
                value[place / 8][place % 8] = short((pairs[k / 2] >> shift) * (factors[k / 2] >> shift));
            }
        }
        return true;
    }

    __device__ Byte* row(int number) const {
        return plane->samples + Wide(y * plane->block_height + number) * plane->stride +
               x * plane->block_width;
    }
};

// The matrices are zero for the frequencies that a size drops.
extern "C" __global__ void transform_low_pass(const Job job) {
    Block block;
    if (!block.load(job)) return;
    const Plane& plane = *block.plane;
    const short(*across)[8] = plane.across.of(block.x);
    const short(*down)[8] = plane.down.of(block.y);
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
            int sum = 257 << (kSecondShift - 1);  // level 128, and a half
#pragma unroll
            for (int u = 0; u < 8; ++u) sum += across[x][u] * between[u];
            const int level = clamp(sum >> kSecondShift, 0, 255);
            word = word >> 8 | Word(level) << 24;
            if (plane.block_width < 4) block.row(y)[x] = Byte(level);
            else if (x % 4 == 3) reinterpret_cast<Word*>(block.row(y))[x / 4] = word;
        }
    }
}

// One pass of libjpeg's accurate integer transform: Loeffler's, with 13-bit constants.
// Gives the largest magnitude that went in. Sums wrap, as garbage may come.
template <int kStep>
__device__ int loeffler(int* v, int shift) {
    int largest = 0;
    Word in[8];
#pragma unroll
    for (int i = 0; i < 8; ++i) {
        in[i] = Word(v[i * kStep]);
        largest |= v[i * kStep] ^ v[i * kStep] >> 31;
    }
    const Word sum = (in[0] + in[4]) << 13, difference = (in[0] - in[4]) << 13;
    const Word turn = (in[2] + in[6]) * 4433, near = turn + in[2] * 6270, far = turn - in[6] * 15137;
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
extern "C" __global__ void transform_accurate(const Job job) {
    Block block;
    if (!block.load(job)) return;
    int* values = reinterpret_cast<int*>(block.value);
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
        *reinterpret_cast<unsigned long long*>(block.row(y)) = row;
    }
    if (largest >= 1 << 14) job.flags[kAnomaly] = 1;
}

// libjpeg's smooth upsampling: three parts of the nearest sample to one of the next, with the
// rounding alternating. It leaves planes of one or two columns as blocks.
__device__ inline int colour_at(const Job& job, const Plane& plane, int x, int y) {
    const int column = x >> job.halved_across, row = y >> job.halved_down;
    const Byte* near = plane.samples + Wide(row) * plane.stride;
    if (job.halved_across ? plane.width <= 2 : !job.halved_down) return near[column];
    const int beside = clamp(column + (x % 2 ? 1 : -1), 0, plane.width - 1);
    if (!job.halved_down) return (3 * near[column] + near[beside] + 1 + x % 2) >> 2;
    const Byte* far = plane.samples + Wide(clamp(row + (y % 2 ? 1 : -1), 0, plane.height - 1)) * plane.stride;
    const int own = 3 * near[column] + far[column];
    if (!job.halved_across) return (own + 1 + y % 2) >> 2;
    return (3 * own + 3 * near[beside] + far[beside] + 8 - x % 2) >> 4;
}

__device__ inline Word pixel_at(const Job& job, Wide index) {
    const int x = int(index % job.width), y = int(index / job.width);
    if (y >= job.height) return 0;
    const int grey = job.planes->samples[Wide(y) * job.planes->stride + x];
    if (job.components == 1) return Word(grey);
    const int blue = colour_at(job, job.planes[1], x, y) - 128;
    const int red = colour_at(job, job.planes[2], x, y) - 128, luma = (grey << 16) + 32768;
    return Word(clamp((luma + 91881 * red) >> 16, 0, 255) |
                clamp((luma - 22554 * blue - 46802 * red) >> 16, 0, 255) << 8 |
                clamp((luma + 116130 * blue) >> 16, 0, 255) << 16);
}

// Four pixels a thread, which makes whole words.
extern "C" __global__ void join_planes(const Job job) {
    const Wide index = thread_index(), first = 4 * index;
    if (first >= Wide(job.width) * job.height) return;
    const Word a = pixel_at(job, first), b = pixel_at(job, first + 1);
    const Word c = pixel_at(job, first + 2), d = pixel_at(job, first + 3);
    if (job.components == 1) {
        job.result[index] = a | b << 8 | c << 16 | d << 24;
        return;
    }
    job.result[3 * index] = a | b << 24;
    job.result[3 * index + 1] = b >> 8 | c << 16;
    job.result[3 * index + 2] = c >> 16 | d << 8;
}
