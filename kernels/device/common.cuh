// All of our CUDA includes this. No kernel has a barrier, shared memory or an atomic: each
// thread writes only what no other thread of its launch touches, so any order gives one result.
#pragma once

using Byte = unsigned char;
using Word = unsigned;
using Wide = long long;

// The alignment lets a thread load or store all four words at once.
struct alignas(16) Quad {
    Word x, y, z, w;

    __device__ Quad operator+(const Quad &b) const { return {x + b.x, y + b.y, z + b.z, w + b.w}; }
    __device__ Quad operator-(const Quad &b) const { return {x - b.x, y - b.y, z - b.z, w - b.w}; }
};

// Every grid is a line, so a 1xN image fills its warps and no height exceeds gridDim.y.
// Precondition: fewer than 2^31 threads.
__device__ inline int thread_index() { return int(blockIdx.x * blockDim.x + threadIdx.x); }

__device__ inline int least(int a, int b) { return a < b ? a : b; }

__device__ inline int clamp(int value, int low, int high) {
    return value < low ? low : value > high ? high : value;
}

__device__ inline int byte_of(Word word, int index) { return word >> 8 * index & 255; }

// One to four bytes at any address, from the one or two aligned words that hold them.
__device__ inline Word load_bytes(const Byte *address, int count) {
    const int skipped = int(reinterpret_cast<unsigned long long>(address) & 3);
    const Word *words = reinterpret_cast<const Word *>(address - skipped);
    const Word low = words[0] >> 8 * skipped;
    return skipped + count > 4 ? low | words[1] << (32 - 8 * skipped) : low;
}
