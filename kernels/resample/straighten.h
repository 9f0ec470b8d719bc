/* Alpha-weighted samples back to straight bytes, in AVX2. */
#ifndef FOURTAP_STRAIGHTEN_H
#define FOURTAP_STRAIGHTEN_H

#include "avx2.h"

/* (part * WHITE + whole / 2) / whole for eight samples, where `whole` is the pixel's coverage, or
 * OPAQUE for that itself. A float quotient is raised so that it is right or one too large, and the
 * remainder's sign says which. Precondition: 0 <= part <= whole < 2^18. */
AVX2 INLINE __m256i proportions(__m256i part, __m256i whole) {
    __m256 share = _mm256_div_ps(_mm256_cvtepi32_ps(part), _mm256_cvtepi32_ps(whole));
    __m256i guess = _mm256_cvttps_epi32(
        _mm256_add_ps(_mm256_mul_ps(share, _mm256_set1_ps(WHITE)), _mm256_set1_ps(0.75f)));
    /* WHITE is 2^14 - 2^6. The sums may wrap, as their difference is small. */
    __m256i wanted =
        _mm256_add_epi32(_mm256_sub_epi32(_mm256_slli_epi32(part, 14), _mm256_slli_epi32(part, 6)),
                         _mm256_srli_epi32(whole, 1));
    __m256i remainder = _mm256_sub_epi32(wanted, _mm256_mullo_epi32(guess, whole));
    return _mm256_add_epi32(guess, _mm256_srai_epi32(remainder, 31));
}

/* The same from a float quotient with eight more bits, which is within 1 of the truth. That can
 * change a level only beside a tie, which is noted in `doubts`. A negative part stays negative. */
AVX2 INLINE __m256i estimates(__m256i part, __m256i whole, __m256i *doubts) {
    __m256 share = _mm256_div_ps(_mm256_cvtepi32_ps(part), _mm256_cvtepi32_ps(whole));
    __m256i fine = _mm256_cvttps_epi32(
        _mm256_fmadd_ps(share, _mm256_set1_ps(WHITE << 8), _mm256_set1_ps(128 + 1)));
    *doubts |= _mm256_cmpeq_epi32(fine & _mm256_set1_epi32(0x3EFE), _mm256_set1_epi32(0x2000));
    return _mm256_srai_epi32(fine, 8);
}

/* Eight samples on the scale of WHITE: exact, or with `doubts`, estimated. */
AVX2 INLINE __m256i straighten(__m256i part, int channels, bool may_overshoot, __m256i *doubts) {
    const __m256i opaque = _mm256_set1_epi32(OPAQUE);
    __m256i whole = channels == 4
                        ? _mm256_blend_epi32(_mm256_shuffle_epi32(part, 0xFF), opaque, 0x88)
                        : _mm256_blend_epi32(_mm256_shuffle_epi32(part, 0xF5), opaque, 0xAA);
    if (may_overshoot) part = _mm256_min_epi32(part, whole);
    whole = _mm256_max_epi32(whole, _mm256_set1_epi32(1));
    if (doubts) return estimates(part, whole, doubts);
    return proportions(_mm256_max_epi32(part, _mm256_setzero_si256()), whole);
}

AVX2 INLINE __m256i packed_straight(const __m256i weighted[4], int channels, bool may_overshoot,
                                    __m256i *doubts) {
    __m256i words[2];
    UNROLL for (int k = 0; k < 2; k++) {
        __m256i low = straighten(weighted[2 * k], channels, may_overshoot, doubts);
        __m256i high = straighten(weighted[2 * k + 1], channels, may_overshoot, doubts);
        words[k] = _mm256_packs_epi32(low, high);
        if (may_overshoot) words[k] = _mm256_max_epi16(words[k], _mm256_setzero_si256());
    }
    return to_bytes(words[0], words[1]);
}

/* 32 samples, in the order in which packing leaves them. */
AVX2 INLINE __m256i straight_bytes(__m256i weighted[4], int channels, bool may_overshoot) {
    __m256i doubts = _mm256_setzero_si256();
    __m256i bytes = packed_straight(weighted, channels, may_overshoot, &doubts);
    if (__builtin_expect(!_mm256_movemask_epi8(doubts), 1)) return bytes;
    /* Or GCC would keep the steps of the estimates for this rare use. */
    UNROLL for (int k = 0;
                                                                                         k < 4; k++)
        __asm__("" : "+x"(weighted[k]));
    return packed_straight(weighted, channels, may_overshoot, NULL);
}

#endif
