/* Any bytes as a header, a count of passes, the passes, and a file. */
#include "pictures.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    Header header;
    Layout layout;
    if (size <= sizeof header) return 0;
    memcpy(&header, data, sizeof header);
    size_t count = data[sizeof header] % 16, start = sizeof header + 1 + count * sizeof(Pass);
    if (size < start || !lay_out(&header, &layout) || layout.mcus * layout.blocks > MAX_BLOCKS)
        return 0;
    Pass *passes =
        memcpy(malloc(count * sizeof(Pass) + 1), data + sizeof header + 1, count * sizeof(Pass));
    unsigned choice = (unsigned)header.shrink;
    header.shrink = 1 << choice % 4;
    decodes_alike(&header, (Coded){data + start, size - start, passes, (ptrdiff_t)count, {0}},
                  choice / 4);
    free(passes);
    return 0;
}
