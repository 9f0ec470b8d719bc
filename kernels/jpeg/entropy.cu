// Decodes a baseline JPEG's Huffman data into coefficients, with many threads at once.
//
// The data is cut into pieces, and a piece owns the blocks that start in it. Each thread walks its
// piece from a guess, and then walks on until it leaves a piece as that one's own guess did: a
// Huffman stream resynchronises, so that is soon. These walks chain into the true path. Prefix
// sums then give each piece its first block and its DC levels.
//
// In a flat area no guess resynchronises, so the whole area is one piece, crossed in a jump.
#include "decode.cuh"

constexpr int kFirstBits = 11, kSecondBits = 6, kInvalid = 192, kMaxSpareBytes = 32;
enum Kind { kDc, kAc, kSkip };
constexpr int kSkipUntil = 48, kMaxFollowed = 32, kMaxLookedBack = 2048, kMcusAJump = 8;
constexpr Word kLost = ~0u;

// The stream through a window of two words.
class BitReader {
  public:
    Word bit;

    __device__ BitReader(const Word *data, Word start)
        : bit(start), data_(data), at_(start / 32), high_(word(at_)), low_(word(at_ + 1)) {}

    __device__ Word peek() {
        if (bit / 32 != at_) high_ = low_, low_ = word(++at_ + 1); // a symbol is under 32 bits
        return Word((static_cast<unsigned long long>(high_) << 32 | low_) << bit % 32 >> 32);
    }

  private:
    __device__ Word word(Word index) const {
        const Word stored = data_[index];
        return stored << 24 | (stored & 0xFF00) << 8 | (stored >> 8 & 0xFF00) | stored >> 24;
    }

    const Word *data_;
    Word at_, high_, low_;
};

struct Symbol {
    int advance;
    Word value; // in its low 16 bits
};

__device__ inline Symbol next_symbol(const Params &params, BitReader &bits, int component,
                                     Kind kind) {
    const Word word = bits.peek(), *entries = params.codes->entries;
    Word entry = entries[params.codes->start[component][kind] + (word >> (32 - kFirstBits))];
    if (byte_of(entry, 0) == 0)
        entry =
            entries[((entry >> 16) << kSecondBits) + (word << kFirstBits >> (32 - kSecondBits))];
    bits.bit += byte_of(entry, 0);
    return {byte_of(entry, 1), (entry >> 16) + (word >> (32 - byte_of(entry, 0)))};
}

__device__ inline int component_of(const Params &params, int block) {
    return block < params.luma_blocks ? 0 : 1 + block - params.luma_blocks;
}

__device__ inline Word add_dc(Quad &sums, int component, Word difference) {
    if (component == 0) return sums.y += difference;
    return component == 1 ? sums.z += difference : sums.w += difference;
}

// A piece is one cell of the data, or all the cells of a flat span.
struct Piece {
    const Span *span;
    Word start, end;

    __device__ Piece(const Params &params, int index, bool by_cell = false) {
        int low = 0;
        for (int high = params.span_count; high - low > 1;) {
            const Span &middle = params.spans[(low + high) / 2];
            if ((by_cell ? middle.first_cell : middle.first_piece) <= index)
                low = (low + high) / 2;
            else
                high = (low + high) / 2;
        }
        span = params.spans + low;
        start = span->start +
                Word(index - (by_cell ? span->first_cell : span->first_piece)) * params.cell_bits;
        const bool is_cut =
            (by_cell || !span->is_flat) && span[1].start - start > Word(params.cell_bits);
        end = is_cut ? start + params.cell_bits : span[1].start;
    }

    __device__ bool ends_its_stretch() const { return end == span->stretch_end; }
};

// Walks the blocks that start before `end`. In a flat span, a walk that is out of step is lost.
__device__ inline Walk walk(const Params &params, State entry, Word end, bool is_flat) {
    Walk found = {{}, entry, {kLost, 0}};
    if (entry.bit == kLost) return found;
    BitReader bits(params.data, entry.bit);
    int block = int(entry.block);
    while (bits.bit < end) {
        const int component = component_of(params, block);
        const Symbol dc = next_symbol(params, bits, component, kDc);
        add_dc(found.sums, component, dc.value);
        for (int done = dc.advance; done < 64;)
            done += next_symbol(params, bits, component, done < kSkipUntil ? kSkip : kAc).advance;
        block = block + 1 == params.mcu_blocks ? 0 : block + 1;
        if (++found.sums.x == Word(kMcusAJump * params.mcu_blocks) && is_flat && bits.bit < end) {
            if (bits.bit - entry.bit != Word(params.jump_bits)) return found;
            const Word times = (end - entry.bit) / params.jump_bits;
            found.sums = {found.sums.x * times, found.sums.y * times, found.sums.z * times,
                          found.sums.w * times};
            bits = BitReader(params.data, entry.bit + times * params.jump_bits);
        }
    }
    found.exit = {bits.bit, Word(block)};
    return found;
}

extern "C" __global__ void guess(const Params params) {
    const int index = thread_index();
    if (index >= params.piece_count) return;
    const Piece piece(params, index);
    params.guesses[index] = walk(params, {piece.start, Word(0)}, piece.end, piece.span->is_flat);
}

extern "C" __global__ void follow(const Params params) {
    const int index = thread_index();
    if (index >= params.piece_count) return;
    State state = params.guesses[index].exit;
    int reach = 0;
    const int most = Piece(params, index).ends_its_stretch() ? 0 : kMaxFollowed;
    for (int step = 0; step < most && !reach && state.bit != kLost; ++step) {
        const int next = index + 1 + step;
        const Piece piece(params, next);
        const Walk walked = walk(params, state, piece.end, piece.span->is_flat);
        params.followed[Wide(index) * kMaxFollowed + step] = walked;
        const State guessed = params.guesses[next].exit;
        state = walked.exit;
        const bool meets =
            state.bit != kLost && state.bit == guessed.bit && state.block == guessed.block;
        if (meets || piece.ends_its_stretch()) reach = next;
    }
    params.reaches[index] = reach;
}

// The true path must pass through a guess that no walk goes over. From the nearest of those, it
// is a few hops to the walk that covers this piece.
extern "C" __global__ void resolve(const Params params) {
    const int index = thread_index();
    if (index >= params.piece_count) return;
    const int first = Piece(params, index).span->stretch_piece;
    const Walk *taken = params.guesses + index;
    if (index > first) {
        int owner = index - 1, k = owner - 1;
        for (; k >= first && k >= owner - kMaxFollowed && index - k < kMaxLookedBack; --k)
            if (params.reaches[k] > owner) owner = k;
        while (params.reaches[owner] && params.reaches[owner] < index)
            owner = params.reaches[owner];
        if (params.reaches[owner] && index - k < kMaxLookedBack)
            taken = params.followed + Wide(owner) * kMaxFollowed + (index - owner - 1);
        else
            params.flags[kUnsettled] = 1;
    }
    params.entries[index] = taken->entry;
    params.sums[index] = taken->sums;
}

// A thread for each cell. Only here, on the true path, does damage count.
extern "C" __global__ void write_coefficients(const Params params) {
    if (thread_index() >= params.cell_count || params.flags[kUnsettled]) return;
    const Piece cell(params, thread_index(), true);
    const Span &span = *cell.span;
    const int index = span.first_piece + (span.is_flat ? 0 : thread_index() - span.first_cell);
    const Walk before = walk(params, params.entries[index], cell.start, span.is_flat);
    Quad sums = params.sums[index] - params.sums[span.stretch_piece] + before.sums;
    const int first = span.stretch * params.stretch_blocks;
    const Word count = Word(least(params.stretch_blocks, params.block_count - first));
    bool sound = before.exit.bit != kLost;
    BitReader bits(params.data, sound ? before.exit.bit : cell.end);
    for (; bits.bit < cell.end && sums.x < count; ++sums.x) {
        Quad *quads = params.blocks + 8 * Wide(first + sums.x);
        short *block = reinterpret_cast<short *>(quads);
        for (int i = 0; i < 8; ++i) quads[i] = {};
        const int component = component_of(params, int(sums.x % params.mcu_blocks));
        Symbol symbol = next_symbol(params, bits, component, kDc);
        block[0] = short(add_dc(sums, component, symbol.value));
        for (int done = symbol.advance; done < 64;) {
            symbol = next_symbol(params, bits, component, kAc);
            block[least(done += symbol.advance, 64) - 1] = short(symbol.value);
        }
        sound &= symbol.advance != kInvalid;
        if (sums.x + 1 == count) {
            const Word spare = first + int(count) == params.block_count ? kMaxSpareBytes : 0;
            sound &= bits.bit <= span.stretch_end && span.stretch_end - bits.bit < 8 * spare + 8;
        }
    }
    if (!sound || (cell.ends_its_stretch() && sums.x < count)) params.flags[kAnomaly] = 1;
}
