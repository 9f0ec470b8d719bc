/* The state of one pass through a sequential scan. entropy.c advances it, and pieces.c uses
 * several to share a scan among threads. */
#ifndef FOURTAP_DECODER_H
#define FOURTAP_DECODER_H

#include "lanes.h"

typedef struct {
    const Layout *layout;
    const Consumer *consumer;
    Workspace *space;
    void (*step_together)(Workspace *space, Lane *lanes, size_t pairs);
    bool wants_ac;
    Input input;
    size_t dropped, filled; /* the unstuffed bytes before the window, and in it */
    size_t bit;             /* where the next MCU starts in the window */
    size_t span_bytes, flat_bits;
    Progress progress;
    Lane lanes[LANES];
} Decoder;

/* After DONE, the caller frees `space`. */
Outcome open_decoder(Decoder *decoder, const Header *header, const Layout *layout, Input input,
                     const Consumer *consumer, Isa isa);

/* Returns whether the stretches between restart markers are so short that a lane takes a whole one. */
bool has_short_stretches(const Layout *layout);

/* Passes on at least one MCU of a long stretch, and none from `end` on. No MCU ends behind
 * `stop_bit`, which counts from the start of the input. */
bool decode_round(Decoder *decoder, size_t stop_bit, ptrdiff_t end);

/* Passes on at least the MCUs before `end`, and checks each marker on the way. */
bool decode_until(Decoder *decoder, ptrdiff_t end);

/* Sets `bit` to a likely start of an MCU shortly after the start of the input, if it finds one. */
bool guess_mcu_start(Decoder *decoder);

#endif
