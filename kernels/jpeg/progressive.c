/* Reads every scan of a progressive file, and keeps only the coefficients that are wanted.
 *
 * Of the others, a block needs just a mask of those that are not zero: that is enough to pass over
 * their refinements, so damage anywhere is found, at little cost. */
#include <stdlib.h>

#include "jpeg.h"

enum { QUICK_BITS = 10, MARGIN = 512, CHUNK_MCUS = 32, MAX_VALUE_BITS = 14 };

typedef struct {
    uint16_t quick[1 << QUICK_BITS]; /* length << 8 | symbol, or 0 for a long code */
    uint32_t limits[17];             /* the first 16 bits beyond each length's codes */
    int32_t offsets[17];
    const uint8_t *symbols;
} Code;

typedef struct {
    const Component *component;
    ptrdiff_t columns, rows, dc_stride; /* in blocks. DC has those of the MCUs' padding too */
    int wanted;
    int16_t *dc, *ac;
    uint64_t *masks;
    size_t *row_starts;
    float weights[64]; /* of each coefficient's square in the detail */
} Store;

typedef struct {
    const Layout *layout;
    Store stores[3];
    Code codes[3];
    uint8_t *data;
    size_t bit, limit;
    double *detail;
} Reader;

static bool build_code(const HuffmanTable *table, Code *code) {
    memset(code->quick, 0, sizeof code->quick);
    code->symbols = table->symbols;
    uint32_t next = 0, index = 0;
    for (int length = 1; length <= 16; length++, next <<= 1) {
        code->offsets[length] = (int32_t)index - (int32_t)next;
        for (int n = 0; n < table->counts[length - 1]; n++, next++, index++) {
            if (index == 256 || (next + 1) >> length) return false;
            for (uint32_t i = 0; length <= QUICK_BITS && i < 1u << (QUICK_BITS - length); i++)
                code->quick[(next << (QUICK_BITS - length)) + i] =
                    (uint16_t)(length << 8 | table->symbols[index]);
        }
        code->limits[length] = next << (16 - length);
    }
    return true;
}

/* Returns an entry like those of `quick`. An invalid code gives a symbol that no scan allows. */
INLINE unsigned look_up(const Code *code, uint64_t word) {
    unsigned entry = code->quick[word >> (64 - QUICK_BITS)];
    if (__builtin_expect(entry, 1)) return entry;
    for (int length = QUICK_BITS + 1; length <= 16; length++)
        if (word >> 48 < code->limits[length])
            return (unsigned)length << 8 |
                   code->symbols[code->offsets[length] + (int32_t)(word >> (64 - length))];
    return 16 << 8 | 0xFF;
}

INLINE int32_t leading(uint64_t word, unsigned count) {
    return (int32_t)(word >> 1 >> (63 - count));
}

INLINE int32_t signed_value(uint64_t word, unsigned size) {
    return leading(word, size) + (int32_t)(word >> 63 ? 0 : 1 - (1u << size));
}

/* Edge blocks keep everything. */
INLINE int16_t *ac_of(const Store *store, ptrdiff_t x, ptrdiff_t y, int *kept) {
    const Basis *across = &store->component->horizontal;
    int16_t *row = store->ac + store->row_starts[y];
    *kept = 64;
    if (edge_of(&store->component->vertical, y)) return row + 64 * x;
    int edge = edge_of(across, x);
    if (edge) return row + store->columns * store->wanted + 64 * (edge - 1);
    *kept = store->wanted;
    return row + x * store->wanted;
}

static bool read_dc(Reader *reader, const Pass *pass, int c, ptrdiff_t x, ptrdiff_t y,
                    int32_t *level) {
    int16_t *dc = reader->stores[c].dc + y * reader->stores[c].dc_stride + x;
    uint64_t word = peek(reader->data, reader->bit);
    if (pass->is_refinement) {
        *dc |= (int16_t)(word >> 63 << pass->low_bit);
        return ++reader->bit <= reader->limit;
    }
    unsigned entry = look_up(reader->codes + c, word), length = entry >> 8, size = entry & 255;
    if (size > 11) return false;
    *level += signed_value(word << length, size);
    *dc = (int16_t)(*level * (1 << pass->low_bit));
    return (reader->bit += length + size) <= reader->limit && *level == (int16_t)*level;
}

static bool read_dc_of_mcus(Reader *reader, const Pass *pass, ptrdiff_t from, ptrdiff_t to) {
    int32_t levels[3] = {0};
    bool is_alone = !(pass->components & (pass->components - 1)), sound = true;
    ptrdiff_t columns =
        is_alone ? reader->stores[pass->components / 2].columns : reader->layout->columns;
    for (ptrdiff_t x = from % columns, y = from / columns; from < to && sound; from++) {
        for (int c = 0; c < 3; c++) {
            if (!(pass->components >> c & 1)) continue;
            const Component *own = reader->stores[c].component;
            int across = is_alone ? 1 : own->across, down = is_alone ? 1 : own->down;
            for (int v = 0; v < down; v++)
                for (int u = 0; u < across && sound; u++)
                    sound = read_dc(reader, pass, c, x * across + u, y * down + v, levels + c);
        }
        if (++x == columns) x = 0, y++;
    }
    return sound;
}

/* This is the state that the blocks of one stretch share. */
typedef struct {
    const uint8_t *data;
    const Code *code;
    const float *weights;
    size_t bit;
    uint32_t empty; /* the blocks that are left of a run with nothing new */
    unsigned first, last, low_bit;
    float detail;
} Run;

INLINE void start_empty_run(Run *run, uint64_t rest, unsigned count_bits) {
    run->empty = (1u << count_bits) + (uint32_t)leading(rest, count_bits);
    run->bit += count_bits;
}

INLINE bool read_first(Run *run, uint64_t *mask, int16_t *ac, unsigned kept) {
    int16_t unwanted;
    for (unsigned k = run->first; k <= run->last; k++) {
        uint64_t word = peek(run->data, run->bit);
        unsigned entry = look_up(run->code, word), size = entry & 15, zeros = entry >> 4 & 15;
        run->bit += (entry >> 8) + size, word <<= entry >> 8;
        if (!size && zeros < 15) {
            start_empty_run(run, word, zeros);
            run->empty--;
            break;
        }
        if ((k += zeros) > run->last || size + run->low_bit > MAX_VALUE_BITS) return false;
        int32_t value = signed_value(word, size) * (1 << run->low_bit);
        *mask |= (uint64_t)(size > 0) << k;
        *(k < kept ? ac + k : &unwanted) = (int16_t)value;
        run->detail += run->weights[k] * (float)(value * value);
    }
    return true;
}

/* Each coefficient in `passed` has one refinement bit. The kept coefficients come first. */
INLINE void refine(Run *run, uint64_t passed, int16_t *ac, uint64_t kept) {
    size_t bit = run->bit;
    run->bit += (size_t)__builtin_popcountll(passed);
    for (passed &= kept; passed; passed &= passed - 1, bit++) {
        int16_t *value = ac + __builtin_ctzll(passed);
        int step = (run->data[bit / 8] >> (7 - bit % 8) & 1) << run->low_bit;
        *value = (int16_t)(*value + (*value < 0 ? -step : step));
    }
}

/* The set bit that has `count` others below it, or 0. */
INLINE uint64_t set_bit_after(uint64_t bits, unsigned count, bool use_pdep) {
#ifdef HAVE_AVX2
    if (use_pdep) {
        __asm__("pdep %0, %1, %0" : "+r"(bits) : "r"((uint64_t)1 << count));
        return bits;
    }
#endif
    (void)use_pdep;
    while (count--) bits &= bits - 1;
    return bits & -bits;
}

INLINE bool read_refinement(Run *run, uint64_t *mask, int16_t *ac, unsigned kept, bool use_pdep) {
    const uint64_t known = *mask, kept_mask = ~0ull >> (64 - kept);
    uint64_t ahead = ~0ull << run->first & ~0ull >> (63 - run->last);
    int16_t unwanted;
    while (ahead && !run->empty) {
        uint64_t word = peek(run->data, run->bit);
        unsigned entry = look_up(run->code, word), size = entry & 15, zeros = entry >> 4 & 15;
        run->bit += (entry >> 8) + size, word <<= entry >> 8;
        if (!size && zeros < 15) {
            start_empty_run(run, word, zeros);
            break;
        }
        uint64_t target = set_bit_after(ahead & ~known, zeros, use_pdep);
        if (!target || size > 1) return false;
        refine(run, known & ahead & (target - 1), ac, kept_mask);
        ahead &= -target << 1;
        unsigned k = (unsigned)__builtin_ctzll(target);
        int32_t value = signed_value(word, size) * (1 << run->low_bit);
        *mask |= size ? target : 0;
        *(k < kept ? ac + k : &unwanted) = (int16_t)value;
        run->detail += run->weights[k] * (float)(value * value);
    }
    if (run->empty) refine(run, known & ahead, ac, kept_mask), run->empty--;
    return true;
}

INLINE bool read_ac(Reader *reader, const Pass *pass, ptrdiff_t from, ptrdiff_t to, bool use_pdep) {
    const int c = pass->components / 2;
    const Store store = reader->stores[c];
    const bool is_refinement = pass->is_refinement;
    const size_t limit = reader->limit;
    Run run = {reader->data,          reader->codes + c,    reader->stores[c].weights, 0, 0,
               (unsigned)pass->first, (unsigned)pass->last, (unsigned)pass->low_bit,   0};
    for (ptrdiff_t x = from % store.columns, y = from / store.columns; from < to; from++) {
        uint64_t mask = store.masks[from];
        if (run.empty && (!is_refinement || !mask)) {
            run.empty--;
        } else {
            int kept;
            int16_t *ac = ac_of(&store, x, y, &kept);
            if (!(is_refinement ? read_refinement(&run, &mask, ac, (unsigned)kept, use_pdep)
                                : read_first(&run, &mask, ac, (unsigned)kept)) ||
                run.bit > limit)
                return false;
            store.masks[from] = mask;
        }
        if (++x == store.columns) x = 0, y++, reader->detail[c > 0] += run.detail, run.detail = 0;
    }
    reader->bit = run.bit, reader->detail[c > 0] += run.detail;
    return !run.empty;
}

typedef bool ReadStretch(Reader *reader, const Pass *pass, ptrdiff_t from, ptrdiff_t to);

static bool read_ac_portable(Reader *reader, const Pass *pass, ptrdiff_t from, ptrdiff_t to) {
    return read_ac(reader, pass, from, to, false);
}

#ifdef HAVE_AVX2
AVX2 static bool read_ac_avx2(Reader *reader, const Pass *pass, ptrdiff_t from, ptrdiff_t to) {
    /* Before Zen 3, AMD ran pdep in microcode, which is far slower than the loop. */
    if (__builtin_cpu_is("amdfam15h") || __builtin_cpu_is("amdfam17h"))
        return read_ac(reader, pass, from, to, false);
    return read_ac(reader, pass, from, to, true);
}
#else
#define read_ac_avx2 read_ac_portable
#endif

static bool read_pass(Reader *reader, const Pass *pass, const Coded *coded, int components,
                      Isa isa) {
    if (pass->components < 1 || pass->components >> components || pass->first < 0 ||
        pass->first > pass->last || pass->last > 63 || pass->low_bit < 0 || pass->low_bit > 13 ||
        pass->restart_interval < 0 || pass->start > pass->end || pass->end > coded->size)
        return false;
    bool is_alone = !(pass->components & (pass->components - 1));
    if (pass->first ? !is_alone : pass->last != 0) return false;
    for (int c = 0; c < components; c++)
        if (pass->components >> c & 1 && !build_code(pass->tables + c, reader->codes + c))
            return false;
    ReadStretch *read = !pass->first      ? read_dc_of_mcus
                        : isa == ISA_AVX2 ? read_ac_avx2
                                          : read_ac_portable;
    const Store *store = reader->stores + (is_alone ? pass->components / 2 : 0);
    ptrdiff_t units = is_alone ? store->columns * store->rows : reader->layout->mcus;
    ptrdiff_t interval = pass->restart_interval ? pass->restart_interval : units;
    Input input = {coded->data + pass->start, coded->data + pass->end, NO_MARKER_YET};
    for (ptrdiff_t from = 0; from < units; from += interval) {
        if (from && !restart(&input, from / interval - 1)) return false;
        size_t filled = unstuff(&input, reader->data, coded->size + 1);
        memset(reader->data + filled, 0, MARGIN);
        reader->bit = 0, reader->limit = 8 * filled;
        if (!read(reader, pass, from, MIN(from + interval, units)) ||
            reader->bit + 8 <= reader->limit)
            return false;
    }
    return input.marker == NO_MORE_DATA;
}

static bool open_store(Store *store, const Header *header, const Layout *layout, int c,
                       int wanted) {
    const Component *own = store->component = header->components + c;
    store->columns = (header->width * own->across + layout->mcu_width - 1) / layout->mcu_width;
    store->rows = (header->height * own->down + layout->mcu_height - 1) / layout->mcu_height;
    store->dc_stride = layout->columns * own->across, store->wanted = wanted;
    for (int i = FIRST_FINE_COLOUR; i < 64; i++)
        store->weights[i] = (float)(own->quantisers[i] * own->quantisers[i]);
    for (int i = 0; !c && i < 16; i++) store->weights[ZIGZAG[i / 4][i % 4]] = 0;
    if (!(store->row_starts = malloc((size_t)store->rows * sizeof(size_t)))) return false;
    size_t total = 0;
    for (ptrdiff_t y = 0; y < store->rows; y++) {
        store->row_starts[y] = total;
        total +=
            (size_t)store->columns * (edge_of(&own->vertical, y) ? 64 : (size_t)wanted) + 2 * 64;
    }
    store->ac = calloc(total, sizeof(int16_t));
    store->dc = calloc((size_t)(store->dc_stride * layout->rows * own->down), sizeof(int16_t));
    store->masks = calloc((size_t)(store->columns * store->rows), sizeof(uint64_t));
    return store->ac && store->dc && store->masks;
}

static int16_t *gather_mcu(const Reader *reader, int components, ptrdiff_t mcu, int16_t *block) {
    ptrdiff_t column = mcu % reader->layout->columns, row = mcu / reader->layout->columns;
    for (const Store *store = reader->stores; store < reader->stores + components; store++) {
        int across = store->component->across, down = store->component->down, kept;
        for (ptrdiff_t y = row * down; y < (row + 1) * down; y++)
            for (ptrdiff_t x = column * across; x < (column + 1) * across; x++, block += 64) {
                if (x < store->columns && y < store->rows) {
                    const int16_t *ac = ac_of(store, x, y, &kept);
                    /* A fixed size is quicker, and each row has room behind it. */
                    kept <= 16 ? memcpy(block, ac, 32) : memcpy(block, ac, 128);
                } else {
                    memset(block, 0, 128);
                }
                block[0] = store->dc[y * store->dc_stride + x];
            }
    }
    return block;
}

Outcome decode_progressive(const Header *header, const Layout *layout, Coded *coded,
                           const Consumer *consumer, Isa isa) {
    const int components = header->component_count;
    int16_t blocks[CHUNK_MCUS * 6 * 64] = {0};
    Reader reader = {
        .layout = layout, .data = malloc(coded->size + 1 + MARGIN), .detail = coded->detail};
    Outcome outcome = reader.data ? DONE : NO_MEMORY;
    for (int c = 0; c < components; c++)
        if (!open_store(reader.stores + c, header, layout, c, consumer->wanted[c]))
            outcome = NO_MEMORY;
    for (ptrdiff_t i = 0; outcome == DONE && i < coded->pass_count; i++)
        if (!read_pass(&reader, coded->passes + i, coded, components, isa)) outcome = ANOMALY;
    for (ptrdiff_t first = 0; outcome == DONE && first < layout->mcus; first += CHUNK_MCUS) {
        Mcus mcus = {
            .blocks = blocks, .first = first, .count = MIN(CHUNK_MCUS, layout->mcus - first)};
        int16_t *next = blocks;
        for (ptrdiff_t i = 0; i < mcus.count; i++)
            next = gather_mcu(&reader, components, first + i, next);
        consumer->take(consumer->context, &mcus);
    }
    for (Store *store = reader.stores; store < reader.stores + components; store++)
        free(store->row_starts), free(store->ac), free(store->dc), free(store->masks);
    free(reader.data);
    return outcome;
}
