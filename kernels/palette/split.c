/* The first guess at a palette, by cutting boxes of colours in two. */
#include <stdlib.h>

#include "palette.h"

typedef struct {
    Colour colour;
    uint32_t weight;
} Member;

typedef struct {
    Member *start, *end;
    Sums sums;
    double urgency;
    int axis;
} Box;

enum { FEW_PIXELS = 64 };

static Box box_of(Member *start, Member *end) {
    Box box = {.start = start, .end = end};
    int64_t squares[4] = {0};
    for (const Member *each = start; each < end; each++) {
        box.sums[4] += each->weight;
        for (int c = 0; c < 4; c++) {
            int64_t weighted = (int64_t)each->weight * each->colour[c];
            box.sums[c] += weighted, squares[c] += weighted * each->colour[c];
        }
    }
    double most = 0;
    for (int c = 0; c < 4; c++) {
        double sum = (double)box.sums[c],
               error = (double)squares[c] - sum * sum / (double)box.sums[4];
        if (!c || error > most) most = error, box.axis = c;
        box.urgency += error;
    }
    box.urgency += FEW_PIXELS * box.urgency / (double)box.sums[4];
    return box;
}

/* Returns the index of the first colour above the mean. */
static Member *partition(const Box *box) {
    const int64_t mean = box->sums[box->axis] / box->sums[4];
    Member *high = box->start;
    for (Member *each = box->start; each < box->end; each++) {
        Member moved = *each;
        *each = *high, *high = moved;
        high += moved.colour[box->axis] <= mean;
    }
    return high;
}

bool split(const Colour *colours, const int64_t *weights, ptrdiff_t count, ptrdiff_t opaque_from,
           Sums *sums, ptrdiff_t most) {
    Member *members = malloc((size_t)count * sizeof *members);
    if (!members) return false;
    for (ptrdiff_t i = 0; i < count; i++)
        memcpy(members[i].colour, colours[i], 4), members[i].weight = (uint32_t)MAX(weights[i], 1);
    Box boxes[MAX_ENTRIES];
    ptrdiff_t used = 0;
    if (opaque_from > 0) boxes[used++] = box_of(members, members + opaque_from);
    if (opaque_from < count) boxes[used++] = box_of(members + opaque_from, members + count);
    while (used < most) {
        Box *worst = boxes;
        for (Box *box = boxes; box < boxes + used; box++)
            worst = box->urgency > worst->urgency ? box : worst;
        Member *high = partition(worst);
        if (high == worst->end) break;
        boxes[used++] = box_of(high, worst->end);
        *worst = box_of(worst->start, high);
    }
    for (ptrdiff_t i = 0; i < used; i++) memcpy(sums[i], boxes[i].sums, sizeof(Sums));
    free(members);
    return true;
}
