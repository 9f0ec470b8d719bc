// Converts colours with the tables of tables.py. Each thread computes one pixel.
#include "common.cuh"

constexpr int kLightBits = 14;

struct Params {
    const Byte *source;
    Byte *result;
    const Quad *terms;  // 256 for each of the three input channels
    const Byte *levels; // sRGB's level for each amount of light
    Wide row_stride;
    int width, height;
    int channels; // 3 or 4
};

__device__ inline Byte level_of(const Params &params, Word sum) {
    return params.levels[clamp(int(sum) >> kLightBits, 0, 1 << kLightBits)];
}

extern "C" __global__ void convert_colour(const Params params) {
    const int x = thread_index() % params.width, row = thread_index() / params.width;
    if (row >= params.height) return;
    const Word pixel =
        load_bytes(params.source + row * params.row_stride + x * params.channels, params.channels);
    const Quad light = params.terms[byte_of(pixel, 0)] + params.terms[256 + byte_of(pixel, 1)] +
                       params.terms[512 + byte_of(pixel, 2)];
    Byte *result = params.result + Wide(thread_index()) * params.channels;
    result[0] = level_of(params, light.x);
    result[1] = level_of(params, light.y);
    result[2] = level_of(params, light.z);
    if (params.channels == 4) result[3] = Byte(byte_of(pixel, 3));
}
