/* Shares a scan's data out among the lanes, and passes on the MCUs of the true path.
 *
 * Restart markers give each lane an exact start. Without them, lanes start on a guess: a Huffman
 * stream resynchronises, so a lane soon ends an MCU on the same bit as the lane before it does,
 * and is right from there on. If it never does, the lane before just carries on.
 * pieces.c has a diagram of the lanes within threads. */
#include <stdlib.h>

#include "decoder.h"

#ifdef SANITIZED
#include <sanitizer/asan_interface.h>
#define CLOSE(fence) ASAN_POISON_MEMORY_REGION(&(fence), sizeof(fence))
#else
#define CLOSE(fence) (void)0
#endif

/* A round's coefficients stay in the second-level cache. */
enum { SPAN_BLOCKS = 480, MIN_SPAN_BYTES = 64, MAX_SPAN_BYTES = 8 << 10 };
enum { ROUND_BYTES = (LANES + 1) * MAX_SPAN_BYTES, WINDOW_BYTES = 96 << 10 };
enum { MAX_EXACT_BLOCKS = LANE_BLOCKS - 64, USUAL_SYMBOL_BITS = 8 };
enum { GUESS_BLOCKS = 480 };

static void together_portable(Workspace *space, Lane *lanes, size_t pairs) {
    step_together(space, lanes, pairs);
}

#ifdef HAVE_AVX2
/* This lets the compiler use BMI2's shifts, which take their count from any register. */
AVX2 static void together_avx2(Workspace *space, Lane *lanes, size_t pairs) {
    step_together(space, lanes, pairs);
}
#else
#define together_avx2 together_portable
#endif

/* Runs the lanes until each has passed its goal, or one has no room. Overshooting is harmless. */
static void run_lanes(Decoder *decoder, const size_t *goals) {
    for (;;) {
        size_t behind = 0, safe = SIZE_MAX;
        for (int i = 0; i < LANES; i++) {
            Lane lane = decoder->lanes[i];
            if (lane.bit < goals[i]) behind = MAX(behind, goals[i] - lane.bit);
            safe = MIN(safe, safe_steps(lane));
        }
        if (!behind || safe < 16) return;
        size_t steps = MIN(behind / USUAL_SYMBOL_BITS + 4, safe);
        decoder->step_together(decoder->space, decoder->lanes, steps / 2);
    }
}

static void clear_lanes(Decoder *decoder) {
    for (int i = 0; i < LANES; i++) {
        Track *track = &decoder->space->tracks[i];
        size_t blocks = decoder->lanes[i].last / 64;
        if (decoder->wants_ac) memset(track->coefficients + 64, 0, blocks * 64 * sizeof(int16_t));
        memset(track->invalid + 1, 0, blocks);
    }
}

/* The bit after that many of a lane's MCUs. */
INLINE size_t bit_after(const Decoder *decoder, int lane, size_t mcus) {
    return decoder->space->tracks[lane].ends[mcus * (size_t)decoder->layout->blocks];
}

INLINE size_t whole_mcus(const Decoder *decoder, int lane) {
    return whole_blocks(decoder->lanes[lane]) / (size_t)decoder->layout->blocks;
}

static bool reach_mcus(Decoder *decoder, int lane, size_t mcus) {
    return step_alone(decoder->space, lane, decoder->lanes + lane,
                      mcus * (size_t)decoder->layout->blocks);
}

/* A lane's MCUs `from` to `to` are on the true path. False if they hold an invalid code. */
static bool pass_on(Decoder *decoder, int lane, size_t from, size_t to) {
    Track *track = &decoder->space->tracks[lane];
    size_t size = (size_t)decoder->layout->blocks, first = 1 + from * size, count = to - from;
    if (memchr(track->invalid + first, true, count * size)) return false;
    Progress *progress = &decoder->progress;
    if (progress->mcu % decoder->layout->interval == 0)
        memset(progress->dc, 0, sizeof progress->dc);
    int16_t *blocks = track->coefficients + 64 * first;
    for (size_t b = 0, end; b < size; b = end) {
        int component = decoder->layout->component[b];
        for (end = b; end < size && decoder->layout->component[end] == component;) end++;
        int16_t dc = decoder->progress.dc[component];
        for (int16_t *mcu = blocks; mcu < blocks + 64 * size * count; mcu += 64 * size)
            for (size_t own = b; own < end; own++) mcu[64 * own] = dc += mcu[64 * own];
        decoder->progress.dc[component] = dc;
    }
    Mcus mcus = {blocks,
                 decoder->progress.mcu,
                 (ptrdiff_t)count,
                 track->ends + first - 1,
                 decoder->space->data,
                 &decoder->space->codes,
                 NULL};
    decoder->consumer->take(decoder->consumer->context, &mcus);
    decoder->progress.mcu += (ptrdiff_t)count;
    return true;
}

/* Finds the end of an MCU that a lane, from its MCU `*own` on, shares with the next lane. Sets the
 * count of MCUs for both lanes. */
static bool meet(Decoder *decoder, int lane, size_t *own, size_t *next) {
    size_t owns = whole_mcus(decoder, lane), nexts = whole_mcus(decoder, lane + 1);
    for (*next = 0; *next <= nexts;) {
        size_t ours = bit_after(decoder, lane, *own), theirs = bit_after(decoder, lane + 1, *next);
        if (ours == theirs) return true;
        if (ours > theirs)
            ++*next;
        else if (*own < owns || reach_mcus(decoder, lane, *own + 1))
            ++*own;
        else
            break;
    }
    return false;
}

static void top_up(Decoder *decoder) {
    uint8_t *data = decoder->space->data;
    size_t used = MIN(decoder->bit / 8, decoder->filled);
    if (decoder->input.marker != NO_MARKER_YET || decoder->filled - used >= ROUND_BYTES) return;
    decoder->filled -= used, decoder->dropped += used, decoder->bit -= 8 * used;
    memmove(data, data + used, decoder->filled);
    decoder->filled +=
        unstuff(&decoder->input, data + decoder->filled, WINDOW_BYTES - decoder->filled);
}

bool decode_round(Decoder *decoder, size_t stop_bit, ptrdiff_t end) {
    top_up(decoder);
    size_t *bit = &decoder->bit, limit = MIN(8 * decoder->filled, stop_bit - 8 * decoder->dropped);
    size_t start = *bit, goals[LANES], from = 0, next = 0;
    if (start >= limit) return false;
    size_t round = LANES * 8 * decoder->span_bytes, left = limit - start;
    /* A piece that only finishes a row needs less than a whole round. */
    size_t wanted = (size_t)((end - decoder->progress.mcu) * decoder->layout->blocks);
    left = MIN(left, round * (wanted + SPAN_BLOCKS) / (LANES * SPAN_BLOCKS));
    /* The rounds have equal lengths up to the end of the stretch, so the last is not short. */
    size_t span = left / ((left + round / 2) / round + (left < round / 2)) / LANES;
    /* Lanes never meet in a flat area, so each lane must start on an MCU there. */
    if (span > decoder->flat_bits) span -= span % decoder->flat_bits;
    /* Lanes that start together would meet before they had an MCU. */
    span = MIN(MAX(span, 1), 8 * MAX_SPAN_BYTES);
    for (int i = 0; i < LANES; i++) {
        decoder->lanes[i] = start_lane(decoder->space, i, start + (size_t)i * span);
        goals[i] = start + (size_t)(i + 1) * span;
    }
    run_lanes(decoder, goals);
    ptrdiff_t before = decoder->progress.mcu;
    bool sound = reach_mcus(decoder, 0, 1), met = true;
    for (int i = 0; sound && met && decoder->progress.mcu < end; i++, from = next) {
        size_t to = from;
        met = i + 1 < LANES && meet(decoder, i, &to, &next);
        if (!met) to = whole_mcus(decoder, i);
        to = MIN(to, from + (size_t)(end - decoder->progress.mcu));
        for (; to > from && bit_after(decoder, i, to) > limit; to--) met = false;
        sound = pass_on(decoder, i, from, to);
        *bit = bit_after(decoder, i, to);
    }
    clear_lanes(decoder);
    size_t blocks = (size_t)((decoder->progress.mcu - before) * decoder->layout->blocks);
    if (!sound || !blocks) return false;
    size_t bytes = (*bit - start) * SPAN_BLOCKS / blocks / 8;
    decoder->span_bytes = MIN(MAX(bytes, MIN_SPAN_BYTES), MAX_SPAN_BYTES);
    return true;
}

/* Returns whether the MCUs before `mcu` ended where their stretch's bytes do. */
static bool ends_well(const Decoder *decoder, ptrdiff_t mcu, size_t bit, size_t end_byte) {
    size_t spare = mcu == decoder->layout->mcus ? MAX_SPARE_BYTES : 0;
    return bit <= 8 * end_byte && end_byte - (bit + 7) / 8 <= spare;
}

/* Steps over the marker that is due after the MCUs before `mcu`. */
static bool take_marker(Decoder *decoder, ptrdiff_t mcu) {
    if (mcu == decoder->layout->mcus) return decoder->input.marker == END_OF_IMAGE;
    return restart(&decoder->input, mcu / decoder->layout->interval - 1);
}

static bool decode_long_stretch(Decoder *decoder, ptrdiff_t until) {
    const Layout *layout = decoder->layout;
    ptrdiff_t end =
        MIN((decoder->progress.mcu / layout->interval + 1) * layout->interval, layout->mcus);
    while (decoder->progress.mcu < MIN(end, until))
        if (!decode_round(decoder, SIZE_MAX, MIN(end, until))) return false;
    if (until < end) return true;
    top_up(decoder);
    bool sound =
        ends_well(decoder, end, decoder->bit, decoder->filled) && take_marker(decoder, end);
    decoder->bit = decoder->filled = 0;
    return sound;
}

/* A stretch to each lane, while the room left would hold the longest that can be sound. */
static bool decode_short_stretches(Decoder *decoder) {
    const Layout *layout = decoder->layout;
    size_t room = (size_t)(layout->interval * layout->blocks) * MAX_BLOCK_BYTES + 64;
    size_t goals[LANES] = {0}, ends[LANES], mcus[LANES], filled = 0;
    int used = 0;
    for (ptrdiff_t mcu = decoder->progress.mcu;
         used < LANES && mcu < layout->mcus && filled + room <= DATA_BYTES; used++) {
        decoder->lanes[used] = start_lane(decoder->space, used, 8 * filled);
        ends[used] = filled += unstuff(&decoder->input, decoder->space->data + filled, room);
        goals[used] = 8 * filled - MIN(8 * filled, 7);
        mcus[used] = (size_t)MIN(layout->interval, layout->mcus - mcu);
        if (!take_marker(decoder, mcu += (ptrdiff_t)mcus[used])) return false;
    }
    for (int i = used; i < LANES; i++) decoder->lanes[i] = start_lane(decoder->space, i, 0);
    run_lanes(decoder, goals);
    for (int i = 0; i < used; i++)
        if (!reach_mcus(decoder, i, mcus[i]) ||
            !ends_well(decoder, decoder->progress.mcu + (ptrdiff_t)mcus[i],
                       bit_after(decoder, i, mcus[i]), ends[i]) ||
            !pass_on(decoder, i, 0, mcus[i]))
            return false;
    clear_lanes(decoder);
    return true;
}

static void choose_tables(Decoder *decoder) {
    Workspace *space = decoder->space;
    size_t period = 64 * (size_t)decoder->layout->blocks, end = LANE_BLOCKS * 64;
    for (size_t at = 0; at < period; at++) {
        int component = decoder->layout->component[at / 64], place = at % 64;
        bool skips = place >= decoder->consumer->wanted[component] && place < SKIP_UNTIL;
        int kind = place == 0 ? DC : skips ? SKIP : AC;
        space->table_after[63 + at] = (uint16_t)space->codes.start[component][kind];
        decoder->wants_ac |= decoder->consumer->wanted[component] > 1;
    }
    for (size_t at = 63 + period; at < end; at += period)
        memcpy(space->table_after + at, space->table_after + 63,
               MIN(period, end - at) * sizeof *space->table_after);
}

static void prepare(Workspace *space, size_t size) {
    memset(space->tracks, 0, sizeof space->tracks);
    /* Lanes read past the data, though never by much more than the data's length. */
    memset(space->data, 0, MIN(sizeof space->data, size + DATA_SLACK));
    for (int i = 0; i < LANES; i++) {
        CLOSE(space->tracks[i].fence_1), CLOSE(space->tracks[i].fence_2);
        CLOSE(space->tracks[i].fence_3);
    }
    CLOSE(space->fence_1), CLOSE(space->fence_2);
}

Outcome open_decoder(Decoder *decoder, const Header *header, const Layout *layout, Input input,
                     const Consumer *consumer, Isa isa) {
    *decoder = (Decoder){
        .layout = layout,
        .consumer = consumer,
        /* glibc does not reuse the blocks of aligned_alloc, so each piece would grow the heap. */
        .space = malloc(sizeof(Workspace)),
        .step_together = isa == ISA_AVX2 ? together_avx2 : together_portable,
        .input = input,
        .span_bytes = 1024,
        .flat_bits = flat_mcu_bits(header, layout),
    };
    if (!decoder->space) return NO_MEMORY;
    if (!build_codes(header, &decoder->space->codes)) {
        free(decoder->space);
        return ANOMALY;
    }
    prepare(decoder->space, (size_t)(input.end - input.next));
    choose_tables(decoder);
    return DONE;
}

bool has_short_stretches(const Layout *layout) {
    return layout->interval * layout->blocks <= MAX_EXACT_BLOCKS;
}

bool decode_until(Decoder *decoder, ptrdiff_t end) {
    bool sound = true, is_short = has_short_stretches(decoder->layout);
    while (sound && decoder->progress.mcu < end)
        sound = is_short ? decode_short_stretches(decoder) : decode_long_stretch(decoder, end);
    return sound;
}

/* Lanes from different bits that end an MCU together have very likely found the true path. In a
 * flat area each keeps its own phase, so no piece starts there. */
bool guess_mcu_start(Decoder *decoder) {
    for (int i = 0; i < LANES; i++)
        decoder->lanes[i] = start_lane(decoder->space, i, (size_t)(LANES - 1 - i) * 331);
    size_t mcus = GUESS_BLOCKS / (size_t)decoder->layout->blocks, own = 0, next = 0;
    while (whole_mcus(decoder, 0) < mcus) {
        size_t safe = SIZE_MAX;
        for (int i = 0; i < LANES; i++) safe = MIN(safe, safe_steps(decoder->lanes[i]));
        if (safe < 16) break;
        decoder->step_together(decoder->space, decoder->lanes, safe / 2);
    }
    bool met = true;
    for (int i = 0; i + 1 < LANES; i++, own = next) met = met && meet(decoder, i, &own, &next);
    decoder->bit = bit_after(decoder, LANES - 1, whole_mcus(decoder, LANES - 1));
    clear_lanes(decoder);
    return met && decoder->bit < 8 * decoder->filled;
}

Outcome decode_entropy(const Header *header, const Layout *layout, const uint8_t *data, size_t size,
                       const Consumer *consumer, Isa isa) {
    Decoder decoder;
    Input input = {data, data + size, NO_MARKER_YET};
    Outcome outcome = open_decoder(&decoder, header, layout, input, consumer, isa);
    if (outcome != DONE) return outcome;
    bool sound = decode_until(&decoder, layout->mcus);
    free(decoder.space);
    return sound ? DONE : ANOMALY;
}
