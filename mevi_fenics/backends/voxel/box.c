/* The loops of loops.py: Fourier transforms of a box, and sums of products of its fields.
 *
 * Numbers are complex, in single precision. A `Row` holds one number from each of LANES columns,
 * so that their transforms run side by side in the processor's widest registers.
 */

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* The shuffles of a row's parts, and those that interleave the first or last halves of two rows. */
#if defined(__AVX512F__)
#define LANES 8
#define SWAP 1, 0, 3, 2, 5, 4, 7, 6, 9, 8, 11, 10, 13, 12, 15, 14
#define TWICE 0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7
#define REAL_PARTS 0, 0, 2, 2, 4, 4, 6, 6, 8, 8, 10, 10, 12, 12, 14, 14
#define IMAGINARY_PARTS 1, 1, 3, 3, 5, 5, 7, 7, 9, 9, 11, 11, 13, 13, 15, 15
#define FIRST_HALVES 0, 8, 1, 9, 2, 10, 3, 11
#define LAST_HALVES 4, 12, 5, 13, 6, 14, 7, 15
#elif defined(__AVX2__)
#define LANES 4
#define SWAP 1, 0, 3, 2, 5, 4, 7, 6
#define TWICE 0, 0, 1, 1, 2, 2, 3, 3
#define REAL_PARTS 0, 0, 2, 2, 4, 4, 6, 6
#define IMAGINARY_PARTS 1, 1, 3, 3, 5, 5, 7, 7
#define FIRST_HALVES 0, 4, 1, 5
#define LAST_HALVES 2, 6, 3, 7
#else
#define LANES 2
#define SWAP 1, 0, 3, 2
#define TWICE 0, 0, 1, 1
#define REAL_PARTS 0, 0, 2, 2
#define IMAGINARY_PARTS 1, 1, 3, 3
#define FIRST_HALVES 0, 2
#define LAST_HALVES 1, 3
#endif
#define INLINE static inline __attribute__((always_inline))

enum { PANEL = 4, AHEAD = 64 }; /* the rows that are fetched together; and how many numbers early */
typedef struct { float real, imaginary; } Complex;
typedef float Row __attribute__((vector_size(LANES * sizeof(Complex)), aligned(4), may_alias));
typedef float Reals __attribute__((vector_size(LANES * sizeof(float)), aligned(4), may_alias));
typedef double Pairs __attribute__((vector_size(LANES * sizeof(Complex)), aligned(4), may_alias));

/* The row times i times a real factor. */
INLINE Row times_i(Row row, float factor) {
    Row signs;
    for (int part = 0; part < 2 * LANES; part++) signs[part] = part % 2 ? 1 : -1;
    return __builtin_shufflevector(row, row, SWAP) * (signs * factor);
}

/* The transform of `radix` rows, in place. `sign` is that of the exponent. */
INLINE void butterfly(Row *a, int radix, float sign) {
    if (radix == 2) {
        Row difference = a[0] - a[1];
        a[0] += a[1], a[1] = difference;
    } else if (radix == 3) {
        Row sum = a[1] + a[2], difference = a[1] - a[2];
        Row even = a[0] - 0.5f * sum, odd = times_i(difference, sign * 0.8660254038f);
        a[0] += sum, a[1] = even + odd, a[2] = even - odd;
    } else if (radix == 4) {
        Row outer = a[0] + a[2], inner = a[1] + a[3], even = a[0] - a[2], difference = a[1] - a[3];
        Row odd = times_i(difference, sign);
        a[0] = outer + inner, a[1] = even + odd, a[2] = outer - inner, a[3] = even - odd;
    } else {
        const float cos1 = 0.3090169944f, cos2 = -0.8090169944f, sin1 = 0.9510565163f, sin2 = 0.5877852523f;
        Row sum1 = a[1] + a[4], sum2 = a[2] + a[3], gap1 = a[1] - a[4], gap2 = a[2] - a[3];
        Row even1 = a[0] + cos1 * sum1 + cos2 * sum2, even2 = a[0] + cos2 * sum1 + cos1 * sum2;
        Row sines1 = sin1 * gap1 + sin2 * gap2, sines2 = sin2 * gap1 - sin1 * gap2;
        Row odd1 = times_i(sines1, sign), odd2 = times_i(sines2, sign);
        a[0] += sum1 + sum2;
        a[1] = even1 + odd1, a[2] = even2 + odd2, a[3] = even2 - odd2, a[4] = even1 - odd1;
    }
}

/* One stage of Stockham's algorithm on n rows. `done` is the product of the earlier radices. */
INLINE void stage(const Row *from, Row *to, int n, int done, int radix, const Complex *roots, float sign) {
    int left = n / (done * radix);
    for (int j = 0; j < left; j++) {
        for (int k = 0; k < done; k++) {
            Row a[5];
#pragma GCC unroll 5
            for (int p = 0; p < radix; p++) a[p] = from[(j + p * left) * done + k];
            butterfly(a, radix, sign);
#pragma GCC unroll 5
            for (int p = 0; p < radix; p++) {
                Complex root = roots[j * p * done];
                if (p && j) a[p] = a[p] * root.real + times_i(a[p], root.imaginary);
                to[(j * radix + p) * done + k] = a[p];
            }
        }
    }
}

/* The transform of the first n of 2n `rows`. It ends in either half, which is returned. */
INLINE Row *transformed(Row *rows, int n, const Complex *roots, float sign) {
    Row *from = rows, *to = rows + n;
    for (int done = 1; done < n;) {
        int left = n / done;
        if (left % 4 == 0) stage(from, to, n, done, 4, roots, sign), done *= 4;
        else if (left % 2 == 0) stage(from, to, n, done, 2, roots, sign), done *= 2;
        else if (left % 3 == 0) stage(from, to, n, done, 3, roots, sign), done *= 3;
        else stage(from, to, n, done, 5, roots, sign), done *= 5;
        Row *filled = to;
        to = from, from = filled;
    }
    return from;
}

/* Store LANES rows as the columns of a matrix. Repeated perfect shuffles transpose them. */
INLINE void store_transposed(const Row *rows, Complex *matrix, int width) {
    Pairs a[LANES], b[LANES];
    memcpy(a, rows, sizeof a);
#pragma GCC unroll 3
    for (int round = 1; round < LANES; round *= 2) {
#pragma GCC unroll 4
        for (int i = 0; i < LANES / 2; i++) {
            b[2 * i] = __builtin_shufflevector(a[i], a[i + LANES / 2], FIRST_HALVES);
            b[2 * i + 1] = __builtin_shufflevector(a[i], a[i + LANES / 2], LAST_HALVES);
        }
        memcpy(a, b, sizeof a);
    }
#pragma GCC unroll 8
    for (int i = 0; i < LANES; i++) *(Pairs *)(matrix + i * width) = a[i];
}

/* Where the group starts that holds `first`. The last group of `count` overlaps the one before. */
INLINE int64_t start_of(int64_t first, int size, int64_t count) {
    return first + size <= count ? first : count - size;
}

/* Transform the columns of an (n, m) matrix into the rows of another. */
INLINE void across(const Complex *from, Complex *to, int n, int m, Row *rows, const Complex *roots, float sign) {
    for (int first = 0; first < m; first += LANES) {
        int column = start_of(first, LANES, m);
        for (int i = 0; i < n; i++) rows[i] = *(const Row *)(from + i * m + column);
        Row *result = transformed(rows, n, roots, sign);
        for (int i = 0; i < n; i += LANES) {
            int row = start_of(i, LANES, n);
            store_transposed(result + row, to + column * n + row, n);
        }
    }
}

/* Transform the columns of an (n, m) matrix in place, and multiply them by `scale`.
 *
 * Its lines lie far apart in memory, so a panel of several rows is copied from each at once.
 */
INLINE void along(Complex *matrix, int n, int64_t m, Row *rows, const Complex *roots, float sign, float scale) {
    Row *panel = rows + 2 * n;
    for (int64_t first = 0; first < m; first += PANEL * LANES) {
        int is_whole = first + PANEL * LANES <= m;
        size_t bytes = (m - first) * sizeof(Complex);
        for (int i = 0; i < n; i++) {
            if (is_whole) memcpy(panel + i * PANEL, matrix + i * m + first, PANEL * sizeof(Row));
            else memcpy(memset(panel + i * PANEL, 0, PANEL * sizeof(Row)), matrix + i * m + first, bytes);
        }
        for (int k = 0; k < PANEL; k++) {
            for (int i = 0; i < n; i++) {
                __builtin_prefetch(matrix + i * m + first + (PANEL + k) * LANES, 1, 2);
                rows[i] = panel[i * PANEL + k];
            }
            Row *result = transformed(rows, n, roots, sign);
            for (int i = 0; i < n; i++) panel[i * PANEL + k] = result[i] * scale;
        }
        for (int i = 0; i < n; i++) {
            if (is_whole) memcpy(matrix + i * m + first, panel + i * PANEL, PANEL * sizeof(Row));
            else memcpy(matrix + i * m + first, panel + i * PANEL, bytes);
        }
    }
}

/* The unitary transform of `count` boxes. `to` may be `from`. Returns 1 if there is no memory.
 *
 * Each side of `shape` is at least eight, and has no prime factor over five. `roots` holds
 * exp(sign 2πi k / n) for each side n in turn.
 */
int transform(const Complex *from, Complex *to, int64_t count, const int64_t *shape, const Complex *roots, float sign) {
    int n0 = shape[0], n1 = shape[1], n2 = shape[2];
    int64_t plane = n1 * n2, room = (2 + PANEL) * (n0 + n1 + n2);
    Row *rows = aligned_alloc(sizeof(Row), (room + plane / LANES + 1) * sizeof(Row));
    if (!rows) return 1;
    Complex *turned = (Complex *)(rows + room);
    for (int64_t box = 0; box < count; box++, from += n0 * plane, to += n0 * plane) {
        for (int i = 0; i < n0; i++) {
            across(from + i * plane, turned, n1, n2, rows, roots + n0, sign);
            across(turned, to + i * plane, n2, n1, rows, roots + n0 + n1, sign);
        }
        along(to, n0, plane, rows, roots, sign, 1 / sqrt(n0 * plane));
    }
    free(rows);
    return 0;
}

/* One term of a table: out[row] += factor * field * in[column]. */
typedef struct {
    int64_t row, column;
    int64_t parts;      /* the real numbers in each value of the field, or 0 if there is no field */
    const float *field;
    Complex factor;
    float conjugation;  /* -1 if the field is conjugated, and else 1 */
} Term;

/* The values of a term at LANES voxels. `field` points at the field's values there. */
INLINE Row term_at(const Term *term, int parts, const float *field, Row in) {
    Row scaled = in * term->factor.real + times_i(in, term->factor.imaginary);
    if (parts == 0) return scaled;
    if (parts == 1) {
        Reals values = *(const Reals *)field;
        return scaled * __builtin_shufflevector(values, values, TWICE);
    }
    Row values = *(const Row *)field;
    Row reals = __builtin_shufflevector(values, values, REAL_PARTS);
    Row imaginaries = __builtin_shufflevector(values, values, IMAGINARY_PARTS);
    return scaled * reals + times_i(scaled, term->conjugation) * imaginaries;
}

/* Add a term to the sums of a panel of voxels, from `first` on. */
INLINE void add(Term term, int parts, const Complex *in, int64_t first, Row *sums) {
    for (int i = 0; i < PANEL; i++) {
        int64_t voxel = first + i * LANES;
        __builtin_prefetch(in + voxel + AHEAD);
        if (parts) __builtin_prefetch(term.field + (voxel + AHEAD) * parts);
        sums[i] += term_at(&term, parts, term.field + voxel * parts, *(const Row *)(in + voxel));
    }
}

/* Apply a table, whose terms are in the order of their rows, to at least PANEL * LANES voxels.
 *
 * Each field is read from memory once, since a panel of it stays in the cache. The processor cannot
 * foresee so many streams, so they are fetched ahead.
 */
void combine(const Term *terms, int64_t count, const Complex **in, Complex *out, int64_t rows, int64_t voxels) {
    for (int64_t next = 0; next < voxels; next += PANEL * LANES) {
        int64_t first = start_of(next, PANEL * LANES, voxels);
        const Term *term = terms;
        for (int64_t row = 0; row < rows; row++) {
            Row sums[PANEL] = {0};
            for (; term < terms + count && term->row == row; term++) {
                if (term->parts == 0) add(*term, 0, in[term->column], first, sums);
                else if (term->parts == 1) add(*term, 1, in[term->column], first, sums);
                else add(*term, 2, in[term->column], first, sums);
            }
            for (int i = 0; i < PANEL; i++) __builtin_prefetch(out + row * voxels + first + i * LANES + AHEAD, 1);
            memcpy(out + row * voxels + first, sums, sizeof sums);
        }
    }
}
