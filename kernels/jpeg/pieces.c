/* Shares a sequential scan among threads, a piece to each.
 *
 * A restart marker tells a piece which MCU it starts with. Without markers, a piece starts on a
 * guess. It holds its coefficients back until the piece before has ended on that very bit, which
 * proves the guess, and gives the MCU's number and the DC levels. Each piece then goes on a little
 * beyond its end, so that it finishes the rows of pixels that it began.
 *
 * Within a piece, entropy.c works in rounds. In each round, one thread interleaves four lanes.
 *
 *   scan    |--------------------------------------------------------------------------|
 *   pieces  |------------- thread 1 -------------|~~>
 *                                                |-------------- thread 2 -------------|
 *   rounds  |----------------|-------------------|------------------|------------------|
 *   lanes   |-1-|~>
 *               |-2-|~>          "~>" marks where a decoder runs on past its own share, until
 *                   |-3-|~>      it ends an MCU on the same bit as the next decoder did.
 *                       |-4--|
 */
#include <stdlib.h>

#include "decoder.h"

enum { HELD_BLOCKS = 48 << 10, HELD_BYTES = 1 << 20, ROUND_BLOCKS = LANES * LANE_BLOCKS };
enum { GUESS_BYTES = 16 << 10, RELEASED_MCUS = 64 };

/* The MCUs of a piece that does not know its place yet. Edge blocks need their bits too. */
typedef struct {
    int16_t coefficients[(HELD_BLOCKS + 1) * 64]; /* A transform may read 64 of any block. */
    uint32_t starts[HELD_BLOCKS];
    uint8_t data[HELD_BYTES + DATA_BYTES];
    size_t block_count, byte_count;
    const Layout *layout;
    /* Only the wanted coefficients are held, so that a piece stays in cache. */
    int offsets[MAX_BLOCKS_IN_MCU + 1];
} Held;

/* Moves on by that many unstuffed bytes, or to a marker, and returns how far it got. */
static size_t skip(Input *input, size_t bytes) {
    uint8_t unused[8 << 10];
    size_t done = 0;
    while (done < bytes && input->marker == NO_MARKER_YET)
        done += unstuff(input, unused, MIN(sizeof unused, bytes - done));
    return done;
}

static ptrdiff_t split_at_markers(const Layout *layout, const uint8_t *data, size_t size,
                                  PieceStart *starts, ptrdiff_t wanted) {
    Input input = {data, data + size, NO_MARKER_YET};
    ptrdiff_t count = 1;
    for (ptrdiff_t mcu = layout->interval; mcu < layout->mcus && count < wanted;
         mcu += layout->interval) {
        skip(&input, SIZE_MAX);
        if (!restart(&input, mcu / layout->interval - 1)) break;
        if (mcu >= layout->mcus * count / wanted)
            starts[count++] = (PieceStart){.offset = input.next - data, .mcu = mcu};
    }
    return count;
}

static ptrdiff_t split_by_guessing(Decoder *decoder, const uint8_t *data, size_t size,
                                   PieceStart *starts, ptrdiff_t wanted) {
    Input input = {data, data + size, NO_MARKER_YET};
    ptrdiff_t count = 1;
    size_t unstuffed = 0;
    for (ptrdiff_t tried = 1; tried < wanted; tried++) {
        unstuffed += skip(&input, size / (size_t)wanted);
        decoder->input = input;
        decoder->filled = unstuff(&decoder->input, decoder->space->data, GUESS_BYTES);
        if (guess_mcu_start(decoder))
            starts[count++] = (PieceStart){input.next - data, (int64_t)unstuffed,
                                           (int64_t)decoder->bit, UNKNOWN_MCU};
    }
    return count;
}

ptrdiff_t split_scan(const Header *header, const Layout *layout, const uint8_t *data, size_t size,
                     PieceStart *starts, ptrdiff_t wanted, Isa isa) {
    starts[0] = (PieceStart){0};
    if (layout->interval < layout->mcus)
        return split_at_markers(layout, data, size, starts, wanted);
    Decoder decoder;
    Consumer nobody = {0};
    Input input = {data, data + size, NO_MARKER_YET};
    if (has_short_stretches(layout) || open_decoder(&decoder, header, layout, input, &nobody, isa))
        return 1;
    ptrdiff_t count = split_by_guessing(&decoder, data, size, starts, wanted);
    free(decoder.space);
    return count;
}

static void start_holding(Held *held, const Layout *layout, const int *wanted) {
    held->block_count = held->byte_count = 0;
    held->layout = layout, held->offsets[0] = 0;
    for (int b = 0; b < layout->blocks; b++) {
        int count = wanted[layout->component[b]];
        held->offsets[b + 1] = held->offsets[b] + (count <= 8 ? 8 : count <= 32 ? 32 : 64);
    }
}

static void hold(void *context, const Mcus *mcus) {
    Held *held = context;
    const int size = held->layout->blocks, *offsets = held->offsets;
    int16_t *to = held->coefficients + held->block_count / (size_t)size * (size_t)offsets[size];
    const int16_t *from = mcus->blocks;
    for (ptrdiff_t mcu = 0; mcu < mcus->count; mcu++)
        for (int b = 0; b < size; b++, from += 64) {
            /* Constant sizes keep the copies inline. */
            int length = offsets[b + 1] - offsets[b];
            memcpy(to, from, 8 * sizeof *to);
            if (length > 8) memcpy(to + 8, from + 8, 24 * sizeof *to);
            if (length > 32) memcpy(to + 32, from + 32, 32 * sizeof *to);
            to += length;
        }
    size_t count = (size_t)(mcus->count * size), first = mcus->starts[0] / 8;
    size_t bytes = (mcus->starts[count] + 7) / 8 - first;
    uint32_t *starts = held->starts + held->block_count,
             shift = 8 * (uint32_t)(held->byte_count - first);
    for (size_t i = 0; i < count; i++) starts[i] = mcus->starts[i] + shift;
    memcpy(held->data + held->byte_count, mcus->data + first, bytes);
    held->block_count += count, held->byte_count += bytes;
}

/* Passes the held MCUs on, now that their place and their DC levels are known. */
static void release(Held *held, const Progress *before, const Codes *codes,
                    const Consumer *consumer) {
    const int size = held->layout->blocks, length = held->offsets[size];
    const ptrdiff_t total = (ptrdiff_t)held->block_count / size;
    memset(held->data + held->byte_count, 0, MAX_BLOCK_BYTES + 8);
    for (ptrdiff_t done = 0, count; done < total; done += count) {
        count = MIN(total - done, RELEASED_MCUS);
        int16_t *blocks = held->coefficients + done * length;
        for (int b = 0; b < size; b++)
            for (int16_t dc = before->dc[held->layout->component[b]], i = 0; i < count; i++)
                blocks[i * length + held->offsets[b]] += dc;
        Mcus mcus = {blocks, before->mcu + done, count, held->starts + done * size, held->data,
                     codes,  held->offsets};
        consumer->take(consumer->context, &mcus);
    }
}

static bool is_before(const Decoder *decoder, size_t bit) {
    return 8 * decoder->dropped + decoder->bit < bit;
}

/* Decodes a guessed piece while the one before is still at work, and then takes its place.
 * `stop_bit` is where the next piece starts. The MCUs stay in `held`. */
static bool decode_ahead(Decoder *decoder, const Piece *piece, size_t stop_bit, Held *held,
                         Progress *before) {
    const Consumer *consumer = decoder->consumer, holder = {.take = hold, .context = held};
    const ptrdiff_t mcus = decoder->layout->mcus;
    start_holding(held, decoder->layout, consumer->wanted);
    decoder->consumer = &holder;
    bool sound = true;
    /* The last piece could take the padding at the end of the scan for an MCU. */
    size_t margin = piece->next ? 0 : 8 * (MAX_SPARE_BYTES + 1);
    while (sound && is_before(decoder, stop_bit) && held->byte_count < HELD_BYTES &&
           held->block_count + ROUND_BLOCKS <= HELD_BLOCKS && decoder->progress.mcu < mcus &&
           (piece->next || decoder->input.marker == NO_MARKER_YET ||
            decoder->bit + 2 * LANES * 8 * decoder->span_bytes + margin < 8 * decoder->filled))
        sound = decode_round(decoder, stop_bit, mcus);
    decoder->consumer = consumer;
    if (!sound || !piece->receive(piece->context, before)) return false;
    decoder->progress.mcu += before->mcu;
    for (int c = 0; c < MAX_COMPONENTS; c++) decoder->progress.dc[c] += before->dc[c];
    return 0 < before->mcu && before->mcu < mcus && decoder->progress.mcu < mcus;
}

static bool decode_from_guess(Decoder *decoder, const Piece *piece, Held *held) {
    const Consumer *consumer = decoder->consumer;
    const PieceStart *start = piece->start, *next = piece->next;
    size_t stop_bit =
        next ? (size_t)(8 * (next->unstuffed - start->unstuffed) + next->bit) : SIZE_MAX;
    Progress before = {0};
    decoder->bit = (size_t)start->bit;
    if (held && !decode_ahead(decoder, piece, stop_bit, held, &before)) return false;
    /* The next piece should not wait while this piece makes its pixels. */
    bool has_ended = !is_before(decoder, stop_bit);
    if (has_ended) piece->send(piece->context, &decoder->progress);
    consumer->start_at(consumer->context, before.mcu);
    if (held) release(held, &before, &decoder->space->codes, consumer);
    if (!next || has_ended) return true;
    while (is_before(decoder, stop_bit))
        if (!decode_round(decoder, stop_bit, decoder->layout->mcus - 1)) return false;
    piece->send(piece->context, &decoder->progress);
    return true;
}

Outcome decode_piece(const Header *header, const Layout *layout, const Coded *coded,
                     const Consumer *consumer, Isa isa) {
    const Piece *piece = coded->piece;
    const PieceStart *start = piece->start, *next = piece->next;
    bool has_markers = layout->interval < layout->mcus;
    if ((uint64_t)start->offset > coded->size || (uint64_t)start->bit > 8 * GUESS_BYTES ||
        (has_markers
             ? start->mcu < 0 || start->mcu >= layout->mcus || start->mcu % layout->interval ||
                   (next && (next->mcu <= start->mcu || next->mcu > layout->mcus))
             : has_short_stretches(layout)))
        return ANOMALY;
    Decoder decoder;
    Input input = {coded->data + start->offset, coded->data + coded->size, NO_MARKER_YET};
    Outcome outcome = open_decoder(&decoder, header, layout, input, consumer, isa);
    if (outcome != DONE) return outcome;
    Held *held = NULL;
    bool sound = true;
    if (has_markers)
        consumer->start_at(consumer->context, decoder.progress.mcu = start->mcu);
    else
        sound = (start->mcu != UNKNOWN_MCU || (held = malloc(sizeof *held))) &&
                decode_from_guess(&decoder, piece, held);
    if (sound) {
        ptrdiff_t end = !next ? layout->mcus : has_markers ? next->mcu : decoder.progress.mcu;
        sound = decode_until(&decoder, consumer->end_at(consumer->context, end));
    }
    free(held), free(decoder.space);
    return sound ? DONE : ANOMALY;
}
