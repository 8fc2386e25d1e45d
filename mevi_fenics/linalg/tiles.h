/* Products of dense matrices, a tile of the result at a time, which stays in registers.
 *
 * Most fronts are small, and a solve has few columns. BLAS copies both factors of such a product before it
 * multiplies them, and that takes longer than the product. These loops read the factors where they lie.
 * Matrices are stored by column.
 */

#include <stdint.h>
#include <string.h>

#if defined(__AVX512F__)
enum { LANES = 8, COLUMNS = 8 };
#elif defined(__AVX__)
enum { LANES = 4, COLUMNS = 4 };
#else
enum { LANES = 2, COLUMNS = 4 };
#endif
enum { VECTORS = 3, ROWS = VECTORS * LANES }; /* a tile has ROWS rows and COLUMNS columns */
enum { DEPTH = 128 };                         /* the columns of a left factor that are copied at once */

typedef double Vector __attribute__((vector_size(LANES * sizeof(double)), aligned(sizeof(double)), may_alias));

/* A right factor, whose entry (k, j) is `first[k * down + j * across]`. Unless `ahead` is 0, what lies
 * so much further on is fetched for a later product. */
typedef struct {
    const double *first;
    int64_t down, across, ahead;
} Strided;

static inline int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }

static inline Strided from_entry(Strided b, int64_t k, int64_t j) {
    return (Strided){b.first + k * b.down + j * b.across, b.down, b.across, b.ahead};
}

/* `c += factor · a b`, for so many `vectors` of rows, at most COLUMNS `columns`, and `depth` terms. */
static inline __attribute__((always_inline)) void tile(int vectors, int64_t columns, int64_t depth, double factor,
                                                       const double *a, int64_t a_stride, Strided b, double *c,
                                                       int64_t c_stride) {
    Vector sums[COLUMNS][VECTORS];
    const double *column[COLUMNS];
    for (int j = 0; j < COLUMNS; j++) {
        column[j] = b.first + least(j, columns - 1) * b.across;
        for (int v = 0; v < vectors; v++) sums[j][v] = (Vector){0};
    }
    for (int64_t k = 0; k < depth; k++) {
        const Vector *left = (const Vector *)(a + k * a_stride);
        if (b.ahead) __builtin_prefetch(from_entry(b, k, k & (COLUMNS - 1)).first + b.ahead, 0, 2);
#pragma GCC unroll 8
        for (int j = 0; j < COLUMNS; j++)
#pragma GCC unroll 3
            for (int v = 0; v < vectors; v++) sums[j][v] += left[v] * column[j][k * b.down];
    }
#pragma GCC unroll 8
    for (int j = 0; j < COLUMNS; j++)
        if (j < columns)
#pragma GCC unroll 3
            for (int v = 0; v < vectors; v++) ((Vector *)(c + j * c_stride))[v] += factor * sums[j][v];
}

/* `c += factor · a b`, where a and c have `rows` rows and no gaps. That is a multiple of LANES. */
static void add_product(int64_t rows, int64_t columns, int64_t depth, double factor, const double *a, Strided b,
                        double *c) {
    for (int64_t j = 0; j < columns; j += COLUMNS)
        for (int64_t i = 0; i < rows; i += ROWS) {
            Strided part = from_entry(b, 0, j);
            double *target = c + i + j * rows;
            if (rows - i == LANES) tile(1, columns - j, depth, factor, a + i, rows, part, target, rows);
            else if (rows - i == 2 * LANES) tile(2, columns - j, depth, factor, a + i, rows, part, target, rows);
            else tile(3, columns - j, depth, factor, a + i, rows, part, target, rows);
        }
}

/* Copy a (rows, depth) matrix so that each ROWS of its rows lie together. Zeros fill up the last. */
static void pack(int64_t rows, int64_t depth, const double *a, int64_t stride, double *packed) {
    for (int64_t k = 0; k < depth; k++) {
        int64_t i = 0;
        for (; i + ROWS <= rows; i += ROWS) memcpy(packed + i * depth + k * ROWS, a + i + k * stride, sizeof(double[ROWS]));
        if (i < rows)
            for (int64_t r = 0; r < ROWS; r++) packed[i * depth + k * ROWS + r] = i + r < rows ? a[i + r + k * stride] : 0;
    }
}

/* `c += factor · a b` in at most COLUMNS `columns`, from the row `first` on. `packed` holds `depth` columns of a,
 * of which `terms` count. */
static void add_columns(int64_t first, int64_t rows, int64_t columns, int64_t terms, double factor,
                        const double *packed, int64_t depth, Strided b, double *c, int64_t stride) {
    int64_t i = first;
    for (; i + ROWS <= rows; i += ROWS) tile(VECTORS, columns, terms, factor, packed + i * depth, ROWS, b, c + i, stride);
    if (i == rows) return;
    double edge[COLUMNS * ROWS] = {0};
    tile(VECTORS, columns, terms, factor, packed + i * depth, ROWS, b, edge, ROWS);
    for (int64_t j = 0; j < least(columns, COLUMNS); j++)
        for (int64_t r = 0; i + r < rows; r++) c[i + r + j * stride] += edge[r + j * ROWS];
}

/* `c += factor · a aᵀ`, if COLUMNS divides ROWS, in the lower triangle of c's first `columns`. What lies above it is spoilt.
 * `packed` has room for (rows + ROWS, DEPTH) entries. */
static void add_square(int64_t rows, int64_t columns, int64_t depth, double factor, const double *a, int64_t a_stride,
                       double *c, int64_t c_stride, double *packed) {
    for (int64_t k = 0; k < depth && columns; k += DEPTH) {
        int64_t terms = least(DEPTH, depth - k);
        pack(rows, terms, a + k * a_stride, a_stride, packed);
        for (int64_t j = 0; j < columns; j += COLUMNS) {
            int64_t first = j - j % ROWS;
            Strided b = {packed + first * terms + j % ROWS, ROWS, 1, 0};
            add_columns(first, rows, columns - j, terms, factor, packed, terms, b, c + j * c_stride, c_stride);
        }
    }
}

/* `a ← a tᵀ`, for a (size, size) t with zeros above its diagonal. `packed` is as for `add_square`. */
static void times_transposed(int64_t rows, int64_t size, double *a, const double *t, int64_t stride, double *packed) {
    for (int64_t k = (size - 1) / DEPTH * DEPTH; k >= 0; k -= DEPTH) {
        int64_t depth = least(DEPTH, size - k);
        pack(rows, depth, a + k * stride, stride, packed);
        for (int64_t j = k; j < k + depth; j++) memset(a + j * stride, 0, rows * sizeof(double));
        for (int64_t j = k; j < size; j += COLUMNS) {
            Strided b = {t + j + k * stride, stride, 1, 0};
            add_columns(0, rows, size - j, least(depth, j + COLUMNS - k), 1, packed, depth, b, a + j * stride, stride);
        }
    }
}
