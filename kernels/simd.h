/* All of our C includes this. */
#ifndef FOURTAP_SIMD_H
#define FOURTAP_SIMD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* Forced inlining turns a constant argument into a loop specialised for it. */
#define INLINE static inline __attribute__((always_inline))

#if defined(__SANITIZE_ADDRESS__) || defined(FOURTAP_FUZZING)
#define SANITIZED 1
#define UNROLL /* unrolled and sanitised, the code would take minutes to compile */
#else
#define UNROLL _Pragma("GCC unroll 16")
#endif

/* Hides where an index or a pointer came from, so that GCC addresses memory by it as written. */
#define AS_WRITTEN(value) __asm__("" : "+r"(value))

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

typedef enum { ISA_PORTABLE, ISA_AVX2 } Isa;

#if defined(__x86_64__)
#include <immintrin.h>

#define HAVE_AVX2 1
#define AVX2 __attribute__((target("avx2,bmi,bmi2,fma,popcnt")))

/* Lane diagrams read low to high, and `|` parts the two 128-bit halves, which most shuffles
 * cannot cross. */
#define BOTH_HALVES(...) _mm256_setr_epi8(__VA_ARGS__, __VA_ARGS__)

AVX2 INLINE __m256i load(const void *from) { return _mm256_loadu_si256(from); }

AVX2 INLINE void save(void *to, __m256i value) { _mm256_storeu_si256(to, value); }

AVX2 INLINE __m256i load_halves(const void *low, const void *high) {
    return _mm256_inserti128_si256(_mm256_castsi128_si256(_mm_loadu_si128(low)),
                                   _mm_loadu_si128(high), 1);
}

AVX2 INLINE __m256i load_widened(const uint8_t *bytes) {
    return _mm256_cvtepu8_epi16(_mm_loadu_si128((const __m128i *)bytes));
}

AVX2 INLINE __m256i broadcast(const void *from) {
    int32_t value;
    memcpy(&value, from, sizeof value);
    return _mm256_set1_epi32(value);
}
#endif

INLINE Isa best_isa(void) {
#ifdef HAVE_AVX2
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2") &&
        __builtin_cpu_supports("fma"))
        return ISA_AVX2;
#endif
    return ISA_PORTABLE;
}

#endif
