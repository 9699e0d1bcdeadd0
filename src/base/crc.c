/* CRC-32 by carry-less multiplication, or by zlib where the processor has none.
 *
 * A message is a polynomial, and only its remainder matters. So a 16-byte block that lies n bits
 * before another can be multiplied by x^n mod P and added to that one: it is folded into it.
 */
#include "base/crc.h"

#include <zlib.h>

#ifdef __x86_64__
#include <immintrin.h>

#define FOLDING __attribute__((target("pclmul,sse4.1")))

/* x^n mod P, then P, then x^64 div P, each as 33 bits in reverse order. A fold across n bits takes
 * the powers n + 32 and n - 32, one for each half of the block. */
#define X_TO_544 0x154442bd4
#define X_TO_480 0x1c6e41596
#define X_TO_288 0x0f1da05aa
#define X_TO_224 0x15a546366
#define X_TO_160 0x1751997d0
#define X_TO_96 0x0ccaa009e
#define X_TO_64 0x163cd6124
#define POLYNOMIAL 0x1db710641
#define X_TO_64_QUOTIENT 0x1f7011641

FOLDING static inline __m128i load(const uint8_t *from)
{
    return _mm_loadu_si128((const void *)from);
}

FOLDING static inline __m128i fold(__m128i block, __m128i powers, __m128i into)
{
    return _mm_clmulepi64_si128(block, powers, 0x00) ^ _mm_clmulepi64_si128(block, powers, 0x11) ^
           into;
}

FOLDING static inline __m128i fold_into_next(__m128i block, __m128i next)
{
    return fold(block, _mm_set_epi64x(X_TO_96, X_TO_160), next);
}

/* Four independent lanes hide the multiplier's latency. first stands for the first block, and
 * size_bytes is a multiple of 64. */
FOLDING static inline __m128i fold_lanes(__m128i first, const uint8_t *bytes, size_t size_bytes)
{
    const __m128i across_four = _mm_set_epi64x(X_TO_480, X_TO_544);
    const __m128i across_two = _mm_set_epi64x(X_TO_224, X_TO_288);
    __m128i second = load(bytes + 16);
    __m128i third = load(bytes + 32);
    __m128i fourth = load(bytes + 48);
    for (size_t at = 64; at < size_bytes; at += 64) {
        first = fold(first, across_four, load(bytes + at));
        second = fold(second, across_four, load(bytes + at + 16));
        third = fold(third, across_four, load(bytes + at + 32));
        fourth = fold(fourth, across_four, load(bytes + at + 48));
    }
    return fold_into_next(fold(first, across_two, third), fold(second, across_two, fourth));
}

/* Leading zeros change no remainder, so a block and a short tail can be realigned as two blocks. */
FOLDING static inline __m128i fold_tail(__m128i block, const uint8_t *end, size_t tail_bytes)
{
    const __m128i places = _mm_setr_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    /* A shuffle gives zero for a negative index, and looks at the low four bits of any other. */
    __m128i source = _mm_add_epi8(places, _mm_set1_epi8((char)((int)tail_bytes - 16)));
    __m128i rest = _mm_shuffle_epi8(block, source ^ _mm_set1_epi8(-128));
    return fold_into_next(_mm_shuffle_epi8(block, source),
                          _mm_blendv_epi8(load(end - 16), rest, source));
}

FOLDING static inline __m128i low_word_times(__m128i value, long long factor)
{
    return _mm_clmulepi64_si128(value & _mm_cvtsi32_si128(-1), _mm_cvtsi64_si128(factor), 0);
}

/* Folds 128 bits to 96 and to 64, and divides those by Barrett's method. */
FOLDING static inline crc_t remainder_of(__m128i block)
{
    block = _mm_clmulepi64_si128(block, _mm_cvtsi64_si128(X_TO_96), 0) ^ _mm_srli_si128(block, 8);
    block = low_word_times(block, X_TO_64) ^ _mm_srli_si128(block, 4);
    block ^= low_word_times(low_word_times(block, X_TO_64_QUOTIENT), POLYNOMIAL);
    return (crc_t)_mm_extract_epi32(block, 1);
}

/* size_bytes is at least 16. */
FOLDING static crc_t extend_by_folding(crc_t crc, const uint8_t *bytes, size_t size_bytes)
{
    __m128i block = load(bytes) ^ _mm_cvtsi32_si128((int)~crc);
    size_t at = 16;
    if (size_bytes >= 64) {
        at = size_bytes - size_bytes % 64;
        block = fold_lanes(block, bytes, at);
    }
    for (; size_bytes - at >= 16; at += 16)
        block = fold_into_next(block, load(bytes + at));
    if (at < size_bytes)
        block = fold_tail(block, bytes + size_bytes, size_bytes - at);
    return ~remainder_of(block);
}
#endif

crc_t crc_extend(crc_t crc, const void *bytes, size_t size_bytes)
{
#ifdef __x86_64__
    if (size_bytes >= 16 && __builtin_cpu_supports("pclmul") && __builtin_cpu_supports("sse4.1"))
        return extend_by_folding(crc, bytes, size_bytes);
#endif
    /* zlib answers a null pointer with 0, whatever came before. */
    return size_bytes == 0 ? crc : (crc_t)crc32_z(crc, bytes, size_bytes);
}
