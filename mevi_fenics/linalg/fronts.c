/* The loops of frontal.py, which has the method. All dense algebra is left to BLAS and LAPACK.
 *
 * A front has p pivots and a border of b unknowns. Its `panel` is the (p + b, p) matrix of the pivots'
 * columns, and its `rest` the (b, b) matrix that it passes on. Both are stored by column, and only their
 * lower triangles are used. The pivots form two blocks: the negative ones, and then the positive ones.
 */

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef const char *Flag;

typedef struct {
    void (*gemm)(Flag, Flag, int *, int *, int *, double *, double *, int *, double *, int *, double *, double *, int *);
    void (*syrk)(Flag, Flag, int *, int *, double *, double *, int *, double *, double *, int *);
    void (*trmm)(Flag, Flag, Flag, Flag, int *, int *, double *, double *, int *, double *, int *);
    void (*potrf)(Flag, int *, double *, int *, int *);
    void (*trtri)(Flag, Flag, int *, double *, int *, int *);
} Blas;

/* One row of the table of fronts. */
typedef struct {
    int64_t first;     /* the first pivot */
    int64_t pivots;    /* their number */
    int64_t negatives; /* how many of them are negative */
    int64_t border;    /* the number of unknowns in the border */
    int64_t listed;    /* where `borders` and `in_parent` list those */
    int64_t panel;     /* where the panel starts among the entries */
    int64_t parent;
} Front;

/* Pivots of one sign, and the part of the panel below them. */
typedef struct {
    int first, count, below, stride;
    double sign, *square, *side;
} Block;

enum { AHEAD = 64 }; /* how many values early their place is fetched */
enum { DONE, WRONG_SIGN, NO_MEMORY };

static double ONE = 1.0;

static Block block_of(const Front *front, double *entries, int positive) {
    Block block;
    block.first = positive ? front->negatives : 0;
    block.count = positive ? front->pivots - front->negatives : front->negatives;
    block.stride = front->pivots + front->border;
    block.below = block.stride - block.first - block.count;
    block.sign = positive ? 1.0 : -1.0;
    block.square = entries + front->panel + (int64_t)block.first * (block.stride + 1);
    block.side = block.square + block.count;
    return block;
}

/* Turn a block's square into L⁻¹ and its side into M, and take s M Mᵀ off all that follows. */
static int eliminate(const Blas *blas, Block block, int border, double slack, double *rest, double *log_determinant) {
    int failed, later = block.below - border, *stride = &block.stride;
    double minus = -block.sign, *outer = block.side + later;
    if (!block.count) return DONE;
    for (int64_t j = 0; j < block.count; j++) {
        for (int64_t i = j; i < block.count; i++) block.square[i + j * *stride] *= block.sign;
        block.square[j + j * *stride] *= 1 + slack;
    }
    blas->potrf("L", &block.count, block.square, stride, &failed);
    if (failed) return WRONG_SIGN;
    for (int64_t j = 0; j < block.count; j++) *log_determinant += 2 * log(block.square[j * (*stride + 1)]);
    blas->trtri("L", "N", &block.count, block.square, stride, &failed);
    blas->trmm("R", "L", "T", "N", &block.below, &block.count, &ONE, block.square, stride, block.side, stride);
    if (later) {
        double *next = block.side + (int64_t)block.count * *stride;
        blas->syrk("L", "N", &later, &block.count, &minus, block.side, stride, &ONE, next, stride);
        blas->gemm("N", "T", &border, &later, &block.count, &minus, outer, stride, block.side, stride, &ONE,
                   next + later, stride);
    }
    if (border) blas->syrk("L", "N", &border, &block.count, &minus, outer, stride, &ONE, rest, &border);
    return DONE;
}

/* Add a front's rest to its parent. `places` are those of its border among the parent's pivots and border.
 *
 * They mostly follow each other, so a column is added in runs. `ends` has room for where each place's run ends.
 */
static void pass_on(const double *rest, int64_t border, const int64_t *places, const Front *parent, double *entries,
                    double *parents_rest, int64_t *ends) {
    for (int64_t i = border - 1; i >= 0; i--) ends[i] = i + 1 < border && places[i + 1] == places[i] + 1 ? ends[i + 1] : i + 1;
    for (int64_t j = 0; j < border; j++) {
        int64_t skipped = places[j] < parent->pivots ? 0 : parent->pivots;
        double *column = skipped || !parent->pivots
                             ? parents_rest + (places[j] - skipped) * parent->border
                             : entries + parent->panel + places[j] * (parent->pivots + parent->border);
        for (int64_t first = j; first < border; first = ends[first]) {
            double *restrict to = column + places[first] - skipped;
            const double *restrict from = rest + first + j * border;
            for (int64_t i = 0, count = ends[first] - first; i < count; i++) to[i] += from[i];
        }
    }
}

/* A front's rest, which is zero when it is first asked for. NULL if there is no memory. */
static double *rest_of(double **rests, const Front *fronts, int64_t n) {
    int64_t border = fronts[n].border;
    if (!rests[n] && (rests[n] = malloc((border * border + 1) * sizeof(double))))
        for (int64_t j = 0; j < border; j++) memset(rests[n] + j * (border + 1), 0, (border - j) * sizeof(double));
    return rests[n];
}

/* Make `size` entries the sums of the `count` values that have their places. */
void gather(int64_t size, double *entries, int64_t count, const int64_t *places, const double *values) {
    memset(entries, 0, size * sizeof(double));
    for (int64_t i = 0; i < count; i++) {
        if (i + AHEAD < count) __builtin_prefetch(entries + places[i + AHEAD], 1);
        entries[places[i]] += values[i];
    }
}

int factor(const Blas *blas, int64_t count, const Front *fronts, const int64_t *in_parent, double *entries,
           double *log_determinant, double slack) {
    double **rests = calloc(count, sizeof(double *));
    int64_t widest = 1;
    for (int64_t n = 0; n < count; n++) widest = fronts[n].border > widest ? fronts[n].border : widest;
    int64_t *ends = malloc(widest * sizeof(int64_t));
    int outcome = rests && ends ? DONE : NO_MEMORY;
    for (int64_t n = 0; n < count && outcome == DONE; n++) {
        const Front *front = fronts + n;
        double *rest = rest_of(rests, fronts, n), *parents_rest = rest_of(rests, fronts, front->parent);
        if (!rest || !parents_rest) outcome = NO_MEMORY;
        for (int positive = 0; positive < 2 && outcome == DONE; positive++)
            outcome = eliminate(blas, block_of(front, entries, positive), front->border, slack, rest, log_determinant);
        if (outcome == DONE)
            pass_on(rest, front->border, in_parent + front->listed, fronts + front->parent, entries, parents_rest, ends);
        free(rest);
        rests[n] = NULL;
    }
    for (int64_t n = 0; rests && n < count; n++) free(rests[n]);
    free(rests);
    free(ends);
    return outcome;
}

/* Copy a front's rows of the (unknowns, width) solution to `rows`, or if `back` the other way. */
static void exchange(const Front *front, const int64_t *borders, double *solution, double *rows, int width, int back) {
    for (int64_t i = 0; i < front->pivots + front->border; i++) {
        int64_t unknown = i < front->pivots ? front->first + i : borders[front->listed + i - front->pivots];
        double *whole = solution + unknown * width, *own = rows + i * width;
        memcpy(back ? whole : own, back ? own : whole, width * sizeof(double));
    }
}

/* Overwrite (unknowns, width) right-hand sides by the solution. `rows` has room for the largest front's. */
void solve(const Blas *blas, int64_t count, const Front *fronts, const int64_t *borders, double *entries,
           double *solution, double *rows, int width) {
    for (int64_t n = 0; n < count; n++) {
        exchange(fronts + n, borders, solution, rows, width, 0);
        for (int positive = 0; positive < 2; positive++) {
            Block b = block_of(fronts + n, entries, positive);
            double minus = -b.sign, *own = rows + (int64_t)b.first * width, *below = own + (int64_t)b.count * width;
            if (!b.count) continue;
            blas->trmm("R", "L", "T", "N", &width, &b.count, &ONE, b.square, &b.stride, own, &width);
            blas->gemm("N", "T", &width, &b.below, &b.count, &minus, own, &width, b.side, &b.stride, &ONE, below, &width);
        }
        exchange(fronts + n, borders, solution, rows, width, 1);
    }
    for (int64_t n = count - 1; n >= 0; n--) {
        exchange(fronts + n, borders, solution, rows, width, 0);
        for (int positive = 1; positive >= 0; positive--) {
            Block b = block_of(fronts + n, entries, positive);
            double minus = -1.0, *own = rows + (int64_t)b.first * width, *below = own + (int64_t)b.count * width;
            if (!b.count) continue;
            blas->gemm("N", "N", &width, &b.count, &b.below, &minus, below, &width, b.side, &b.stride, &ONE, own, &width);
            blas->trmm("R", "L", "N", "N", &width, &b.count, &b.sign, b.square, &b.stride, own, &width);
        }
        memcpy(solution + fronts[n].first * width, rows, fronts[n].pivots * width * sizeof(double));
    }
}
