/* The loops of frontal.py, which has the method. LAPACK factorises each block of pivots.
 *
 * A front has p pivots and a border of b unknowns. Its `panel` is the (p + b, p) matrix of the pivots'
 * columns, and its `rest` the (b, b) matrix that it passes on. Both are stored by column, and only their
 * lower triangles are used. The pivots form two blocks: the negative ones, and then the positive ones.
 */

#include <math.h>
#include <stdint.h>
#include <string.h>

#include "tiles.h"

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
    int64_t rest;      /* where its rest starts among the rests */
    int64_t opened;    /* the front before which that is set to zero: its first child, or itself */
    int64_t parent;
} Front;

/* Pivots of one sign, and the part of the panel below them. */
typedef struct {
    int first, count, below, stride;
    double sign, *square, *side;
} Block;

enum { AHEAD = 64 }; /* how many values early their place is fetched */
enum { STREAMS = 16 }; /* the columns of a panel that a solve reads side by side */
enum { DONE, WRONG_SIGN };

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

/* Turn a block's square into L⁻¹ and its side into M, and take s M Mᵀ off all that follows.
 * With no room for what is `packed`, the products are left to BLAS, which has threads. */
static int eliminate(const Blas *blas, Block block, int border, double slack, double *rest, double *log_determinant,
                     double *packed) {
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
    for (int64_t j = 0; j < block.count; j++) memset(block.square + j * *stride, 0, j * sizeof(double));
    double *next = block.side + (int64_t)block.count * *stride;
    if (packed) {
        times_transposed(block.below, block.count, block.side, block.square, *stride, packed);
        add_square(block.below, later, block.count, minus, block.side, *stride, next, *stride, packed);
        add_square(border, border, block.count, minus, outer, *stride, rest, border, packed);
        return DONE;
    }
    blas->trmm("R", "L", "T", "N", &block.below, &block.count, &ONE, block.square, stride, block.side, stride);
    if (later) {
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

/* A front's rest, which is set to zero if it is first needed by the front `now`. */
static double *rest_of(double *rests, const Front *front, int64_t now) {
    double *rest = rests + front->rest;
    for (int64_t j = 0; j < front->border && front->opened == now; j++)
        memset(rest + j * (front->border + 1), 0, (front->border - j) * sizeof(double));
    return rest;
}

/* Make `size` entries the sums of the `count` values that have their places. */
void gather(int64_t size, double *entries, int64_t count, const int64_t *places, const double *values) {
    memset(entries, 0, size * sizeof(double));
    for (int64_t i = 0; i < count; i++) {
        if (i + AHEAD < count) __builtin_prefetch(entries + places[i + AHEAD], 1);
        entries[places[i]] += values[i];
    }
}

/* Fronts of `threaded` rows or more go to BLAS. So do all on a processor with narrow registers, where it is faster.
 * `packed` and `ends` have room for the largest front's. */
int factor(const Blas *blas, int64_t count, const Front *fronts, const int64_t *in_parent, double *entries,
           double *log_determinant, double slack, int64_t threaded, double *rests, double *packed, int64_t *ends) {
    for (int64_t n = 0; n < count; n++) {
        const Front *front = fronts + n, *parent = fronts + front->parent;
        double *rest = rest_of(rests, front, n);
        double *room = LANES == 8 && front->pivots + front->border < threaded ? packed : NULL;
        for (int positive = 0; positive < 2; positive++)
            if (eliminate(blas, block_of(front, entries, positive), front->border, slack, rest, log_determinant, room))
                return WRONG_SIGN;
        pass_on(rest, front->border, in_parent + front->listed, parent, entries, rest_of(rests, parent, n), ends);
    }
    return DONE;
}

/* Copy a front's rows of the (unknowns, width) solution to `rows`, or if `back` the other way. */
static void exchange(const Front *front, const int64_t *borders, double *solution, double *rows, int64_t width, int back) {
    for (int64_t i = 0; i < front->pivots + front->border; i++) {
        int64_t unknown = i < front->pivots ? front->first + i : borders[front->listed + i - front->pivots];
        Vector *whole = (Vector *)(solution + unknown * width), *own = (Vector *)(rows + i * width);
        for (int64_t v = 0; v < width / LANES; v++)
            if (back) whole[v] = own[v];
            else own[v] = whole[v];
    }
}

/* Multiply a block's `own` rows by L⁻¹, and take s M times them off the rows below. */
static void forward(Block block, double *own, int64_t width, double *spare) {
    int64_t ahead = least(STREAMS, block.count) * block.stride;
    Strided square = {block.square, block.stride, 1, ahead}, side = {block.side, block.stride, 1, ahead};
    memcpy(spare, own, block.count * width * sizeof(double));
    memset(own, 0, block.count * width * sizeof(double));
    for (int64_t k = 0; k < block.count; k += STREAMS) {
        int64_t depth = least(STREAMS, block.count - k);
        double *done = own + k * width;
        add_product(width, block.count - k, depth, 1, spare + k * width, from_entry(square, k, k), done);
        add_product(width, block.below, depth, -block.sign, done, from_entry(side, k, 0), own + block.count * width);
    }
}

/* Take Mᵀ times the rows below off a block's `own` rows, and multiply those by s L⁻ᵀ. */
static void backward(Block block, double *own, int64_t width, double *spare) {
    int64_t ahead = -STREAMS * block.stride;
    Strided square = {block.square, 1, block.stride, ahead}, side = {block.side, 1, block.stride, ahead};
    memcpy(spare, own, block.count * width * sizeof(double));
    memset(own, 0, block.count * width * sizeof(double));
    for (int64_t j = (block.count - 1) / COLUMNS * COLUMNS; j >= 0 && block.count; j -= COLUMNS) {
        int64_t columns = least(COLUMNS, block.count - j);
        add_product(width, columns, block.below, -1, own + block.count * width, from_entry(side, 0, j), spare + j * width);
        add_product(width, columns, block.count - j, block.sign, spare + j * width, from_entry(square, j, j), own + j * width);
    }
}

/* Overwrite (unknowns, width) right-hand sides by the solution. The width is a multiple of 8, and so of LANES.
 * `rows` and `spare` each have room for the largest front's. */
void solve(int64_t count, const Front *fronts, const int64_t *borders, double *entries, double *solution, double *rows,
           double *spare, int64_t width) {
    for (int64_t n = 0; n < count; n++) {
        exchange(fronts + n, borders, solution, rows, width, 0);
        for (int positive = 0; positive < 2; positive++) {
            Block block = block_of(fronts + n, entries, positive);
            forward(block, rows + block.first * width, width, spare);
        }
        exchange(fronts + n, borders, solution, rows, width, 1);
    }
    for (int64_t n = count - 1; n >= 0; n--) {
        exchange(fronts + n, borders, solution, rows, width, 0);
        for (int positive = 1; positive >= 0; positive--) {
            Block block = block_of(fronts + n, entries, positive);
            backward(block, rows + block.first * width, width, spare);
        }
        memcpy(solution + fronts[n].first * width, rows, fronts[n].pivots * width * sizeof(double));
    }
}
