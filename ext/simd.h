/* The inner loops of the Hirsch-Fye sweep in AVX2; block_algebra.pxi has the same steps on BLAS.
 *
 * They are compiled for AVX2 whatever the build's target, and are called only where
 * simd_available() says so. Matrices are row-major, n is a multiple of 8, and a block is 8 or 16 wide.
 * The switches at the end make sizes constant, so that loops unroll and tiles stay in registers.
 */
#ifndef HPCDMFT_SIMD_H
#define HPCDMFT_SIMD_H

#if defined(__x86_64__)
#define SIMD static __attribute__((target("avx2,fma")))
#define simd_available() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#else
#define SIMD static
#define simd_available() 0
#endif
#define SIMD_INLINE SIMD inline __attribute__((always_inline))

typedef double vec4 __attribute__((vector_size(32), aligned(8), may_alias));
typedef long long mask4 __attribute__((vector_size(32), aligned(8), may_alias));
#define VEC(pointer) (*(vec4 *)(pointer))
/* Hides two pointers from the optimiser, which else keeps one for every row and spills them. */
#define OPAQUE(first, second) __asm__("" : "+r"(first), "+r"(second))
#define MASKED(vector, mask) ((vec4)((mask4)(vector) & (mask)))

SIMD_INLINE void exchange_step(const int block, double *s, int l, double factor)
{
    mask4 kept[4];
    vec4 row[4];
    for (int j = 0; j < block / 4; j++) {
        kept[j] = (mask4)((mask4){0, 1, 2, 3} + 4 * j != l);
        row[j] = factor * (MASKED(VEC(s + l * block + 4 * j), kept[j]) + MASKED(((vec4){1, 1, 1, 1}), ~kept[j]));
    }
    for (int i = 0; i < block; i++) {
        const double column = s[i * block + l];
        for (int j = 0; j < block / 4; j++)
            VEC(s + i * block + 4 * j) = MASKED(VEC(s + i * block + 4 * j), kept[j]) + column * row[j];
    }
    for (int j = 0; j < block / 4; j++)
        VEC(s + l * block + 4 * j) = row[j];
}

/* A tile of 4 rows and `width` vectors: C (+)= sum_p A[:, slices[p]] B[p, :]. */
SIMD_INLINE void tile(const int width, const int add, const int block, long n, const long *slices,
                      const long *end, const double *a, const double *b, double *c)
{
    vec4 sums[4][3];
    for (int r = 0; r < 4; r++)
        for (int j = 0; j < width; j++)
            sums[r][j] = add ? VEC(c + r * n + 4 * j) : (vec4){0, 0, 0, 0};
    do {
        for (int r = 0; r < 4; r++)
            for (int j = 0; j < width; j++)
                sums[r][j] += a[r * block + *slices] * VEC(b + 4 * j);
        b += n;
    } while (++slices < end);
    for (int r = 0; r < 4; r++)
        for (int j = 0; j < width; j++)
            VEC(c + r * n + 4 * j) = sums[r][j];
}

SIMD_INLINE void strip(const int add, const int block, long n, int count, const long *slices,
                       const double *a, const double *b, double *c)
{
    const double *const wide_end = c + n - (n % 3 == 0 ? 0 : n % 3 == 2 ? 8 : 16), *const end = c + n;
    for (; c < wide_end; b += 12, c += 12) {
        OPAQUE(b, c);
        if (add)
            for (int r = 4; r < 8; r++) {
                __builtin_prefetch(c + r * n);
                __builtin_prefetch(c + r * n + 8);
            }
        tile(3, add, block, n, slices, slices + count, a, b, c);
    }
    for (; c < end; b += 8, c += 8) {
        OPAQUE(b, c);
        tile(2, add, block, n, slices, slices + count, a, b, c);
    }
}

SIMD_INLINE void mix_rows(const int block, long n, int size, int count,
                          const double *mixer, const double *rows, double *mixed)
{
    static const long all[16] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    for (int i = 0; i < count; i += 4)
        strip(0, block, n, size, all, mixer + i * block, rows, mixed + i * n);
}

SIMD_INLINE void update(const int block, long n, int first, int count, const long *slices,
                        const double *changed, const double *mixed, double *h)
{
    double columns[4 * 16] __attribute__((aligned(32)));
    const int width = n - first < block ? 8 : block;
    for (long i = 0; i < n; i += 4, h += 4 * n) {
        for (int j = 0; j < width; j += 4)
            for (int r = 0; r < 4; r++) {
                const vec4 taken = VEC(columns + r * block + j) = VEC(h + r * n + first + j);
                VEC(h + r * n + first + j) = MASKED(taken, (mask4)(VEC(changed + j) == 0));
            }
        strip(1, block, n, count, slices, columns, mixed, h);
    }
}

SIMD void simd_exchange(int block, double *s, int l, double factor)
{
    block == 8 ? exchange_step(8, s, l, factor) : exchange_step(16, s, l, factor);
}

SIMD void simd_mix_rows(int block, int n, int size, int count,
                        const double *mixer, const double *rows, double *mixed)
{
    block == 8 ? mix_rows(8, n, size, count, mixer, rows, mixed)
               : mix_rows(16, n, size, count, mixer, rows, mixed);
}

SIMD void simd_update(int block, int n, int first, int count, const long *slices,
                      const double *changed, const double *mixed, double *h)
{
    block == 8 ? update(8, n, first, count, slices, changed, mixed, h)
               : update(16, n, first, count, slices, changed, mixed, h);
}

SIMD void simd_add_rows(int n, int rows, double factor, const double *h, double *sums)
{
    for (int i = 0; i < rows; i++) {
        double *target = sums + (i % 4) * 2 * n + n - (i - i % 4);
        for (int j = 0; j < n; j += 8) {
            VEC(target + j) += factor * VEC(h + i * n + j);
            VEC(target + j + 4) += factor * VEC(h + i * n + j + 4);
        }
    }
}

#endif
