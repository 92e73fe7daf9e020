/* The two inner loops of resizing, for kernels.rs, which checks their bounds.
 *
 * They are in C so that they are vector code in every build, the tests' included. Each form of a loop does the same
 * sums of integers, so the result does not depend on the processor. */

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef __x86_64__
#include <immintrin.h>
#endif

/* `Window`, in weights.rs. */
struct window {
    size_t first, count, weights;
};

#define RUN 32

/* Sums `count` rows by their weights, for at most RUN bytes of each. Compilers make vector code of this. */
static inline void sum_plainly(const uint8_t *rows, size_t stride, const int16_t *weights, size_t count, int bits,
                               uint8_t *result, size_t length) {
    int32_t sums[RUN];
    for (size_t at = 0; at < length; at++) sums[at] = 1 << (bits - 1);
    for (size_t row = 0; row < count; row++)
        for (size_t at = 0; at < length; at++) sums[at] += (int16_t)rows[row * stride + at] * weights[row];
    for (size_t at = 0; at < length; at++) {
        int32_t sample = sums[at] >> bits;
        result[at] = (uint8_t)(sample < 0 ? 0 : sample > 255 ? 255 : sample);
    }
}

/* Makes a row of `length` bytes for each of the windows, from the rows of `source` that it covers. */
void rendition_convolve_plainly(const uint8_t *source, size_t source_stride, const struct window *windows, size_t rows,
                                const int16_t *weights, int bits, uint8_t *result, size_t result_stride,
                                size_t length) {
    for (const struct window *window = windows; window < windows + rows; window++, result += result_stride) {
        const uint8_t *first = source + window->first * source_stride;
        const int16_t *own = weights + window->weights;
        size_t at = 0;
        for (; at + RUN <= length; at += RUN)
            sum_plainly(first + at, source_stride, own, window->count, bits, result + at, RUN);
        sum_plainly(first + at, source_stride, own, window->count, bits, result + at, length - at);
    }
}

#ifdef __x86_64__
#define AVX2 __attribute__((target("avx2")))

/* Adds two rows, each times one of a pair of weights. */
AVX2 static inline void add_pair(__m256i sums[4], __m256i upper, __m256i lower, const int16_t *weights) {
    int32_t both;
    memcpy(&both, weights, sizeof both);
    __m256i pair = _mm256_set1_epi32(both), zero = _mm256_setzero_si256();
    __m256i left = _mm256_unpacklo_epi8(upper, lower), right = _mm256_unpackhi_epi8(upper, lower);
    sums[0] = _mm256_add_epi32(sums[0], _mm256_madd_epi16(_mm256_unpacklo_epi8(left, zero), pair));
    sums[1] = _mm256_add_epi32(sums[1], _mm256_madd_epi16(_mm256_unpackhi_epi8(left, zero), pair));
    sums[2] = _mm256_add_epi32(sums[2], _mm256_madd_epi16(_mm256_unpacklo_epi8(right, zero), pair));
    sums[3] = _mm256_add_epi32(sums[3], _mm256_madd_epi16(_mm256_unpackhi_epi8(right, zero), pair));
}

/* `length` must be at least RUN. A window's weights must be padded with a zero to an even number. */
AVX2 void rendition_convolve_avx2(const uint8_t *source, size_t source_stride, const struct window *windows,
                                  size_t rows, const int16_t *weights, int bits, uint8_t *result,
                                  size_t result_stride, size_t length) {
    __m256i half = _mm256_set1_epi32(1 << (bits - 1)), shift = _mm256_set1_epi32(bits);
    for (const struct window *window = windows; window < windows + rows; window++, result += result_stride) {
        const uint8_t *first = source + window->first * source_stride;
        const int16_t *own = weights + window->weights, *paired = own + (window->count & ~(size_t)1);
        int is_odd = window->count & 1;
        for (size_t start = 0; start < length; start += RUN) {
            /* The last run overlaps the one before it. */
            size_t at = start + RUN <= length ? start : length - RUN;
            __m256i sums[4] = {half, half, half, half};
            size_t row = at;
            for (const int16_t *pair = own; pair < paired; pair += 2, row += 2 * source_stride)
                add_pair(sums, _mm256_loadu_si256((const __m256i *)(first + row)),
                         _mm256_loadu_si256((const __m256i *)(first + row + source_stride)), pair);
            if (is_odd) add_pair(sums, _mm256_loadu_si256((const __m256i *)(first + row)), half, paired);
            __m256i left = _mm256_packs_epi32(_mm256_srav_epi32(sums[0], shift), _mm256_srav_epi32(sums[1], shift));
            __m256i right = _mm256_packs_epi32(_mm256_srav_epi32(sums[2], shift), _mm256_srav_epi32(sums[3], shift));
            _mm256_storeu_si256((__m256i *)(result + at), _mm256_packus_epi16(left, right));
        }
    }
}
#endif

#define TILE 16

typedef uint8_t tile_row __attribute__((vector_size(TILE)));

#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (tile_row){__VA_ARGS__})
#endif

/* Interleaves each row of the upper half with its like in the lower. Four such rounds transpose a tile. */
static inline void interleave(const tile_row from[TILE], tile_row to[TILE]) {
    for (int row = 0; row < TILE / 2; row++) {
        tile_row upper = from[row], lower = from[row + TILE / 2];
        to[2 * row] = SHUFFLE(upper, lower, 0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
        to[2 * row + 1] = SHUFFLE(upper, lower, 8, 24, 9, 25, 10, 26, 11, 27, 12, 28, 13, 29, 14, 30, 15, 31);
    }
}

static inline void transpose_tile(const uint8_t *source, size_t source_stride, uint8_t *result, size_t result_stride) {
    tile_row one[TILE], other[TILE];
    for (int row = 0; row < TILE; row++) memcpy(&one[row], source + row * source_stride, TILE);
    interleave(one, other);
    interleave(other, one);
    interleave(one, other);
    interleave(other, one);
    for (int row = 0; row < TILE; row++) memcpy(result + row * result_stride, &one[row], TILE);
}

/* Writes each of the `length` columns of `source` as a row of `result`. */
void rendition_transpose(const uint8_t *source, size_t source_stride, size_t rows, size_t length, uint8_t *result,
                         size_t result_stride) {
    if (rows < TILE || length < TILE) {
        for (size_t y = 0; y < rows; y++)
            for (size_t x = 0; x < length; x++) result[x * result_stride + y] = source[y * source_stride + x];
        return;
    }
    for (size_t left = 0; left < length; left += TILE)
        for (size_t top = 0; top < rows; top += TILE) {
            /* The last tiles overlap those before them. */
            size_t x = left + TILE <= length ? left : length - TILE, y = top + TILE <= rows ? top : rows - TILE;
            transpose_tile(source + y * source_stride + x, source_stride, result + x * result_stride + y,
                           result_stride);
        }
}
