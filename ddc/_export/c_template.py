"""The C text of the running law.

It does, step for step, what ``running`` does, and the tests hold the two to the same inputs. A
change to one needs the same change to the other.
"""

# A line that ends in a mark such as //?memory is kept only for a law with that feature. Lines
# between //?{guard and //?} all have that mark.
TEMPLATE = """\
/*
$comment
 */
#ifndef ${name}_H_INCLUDED
#define ${name}_H_INCLUDED

enum { ${name}_MEASUREMENTS = $measured, ${name}_SETPOINTS = $r, ${name}_INPUTS = $m };
enum { ${name}_LOADS = $l }; //?loads

/* What the linear law and its limits keep from one step to the next. */
typedef struct {
    $real last[$m]; /* the inputs that were applied last */
    $real excess[$m]; /* how far past its limits each was asked to go */ //?guard
    $real carried[$m]; /* what is asked, but not applied: past the limits, or rounded */ //?integral
    $real shift[$m]; /* how far clipping has moved the inputs against each other */ //?spare
    $real memory[$w]; /* the filters of the past */ //?memory
    $real reading[$p]; /* the last one that the law acted on */ //?guard
    int has_read; //?guard
} ${name}_core;

typedef struct {
    $real low[$m], high[$m]; /* the limits */
    $real rest[$m]; /* the inputs at the equilibrium */ //?static
    ${name}_core now;
//?{guard
    ${name}_core trusted; /* where a restart begins */
    $real reach[$p]; /* the largest jump of each signal that is believed at once */
    int is_trusting;
    int missed; /* for how many steps in a row a jump has counted as missing */
//?}
    $real mean[$p]; /* of the measurements since the law last acted */ //?stride
    long count; /* how many those are */ //?stride
//?{loads
    $real load[$l]; /* the last reading of each load */
    int load_missed[$l]; /* for how many steps it has had none */
    $real load_reach[$l]; /* its largest jump that is fed forward */
    $real load_changes[$l][$depth]; /* those that were fed forward, the latest first */
    $real load_moves[$m][$l]; /* what each load added to the last move of each input */
    $real load_mean[$l]; /* since the law last acted */ //?stride
    int load_lacks[$l]; /* whether one of those readings was missing */ //?stride
//?}
    int is_limited; /* whether every input has both limits */
    int usable; /* whether the start had finite inputs and limits in order */
} ${name}_state;

$tables

/* False for NaN and infinity, unless the compiler may assume that there are none (-ffast-math). */
static inline int ${name}_is_finite($real x) { return x >= -$largest && x <= $largest; }

static inline $real ${name}_abs($real x) { return x < 0 ? -x : x; }

static inline $real ${name}_clip($real x, $real low, $real high)
{
    return x < low ? low : x > high ? high : x;
}

static inline $real ${name}_dot(const $real *a, const $real *b, int length)
{
    $real sum = 0;
    int i;
    for (i = 0; i < length; i++) sum += a[i] * b[i];
    return sum;
}

/* Call once, with the inputs that are applied now. A null limit means none. */
static inline void ${name}_start(
    ${name}_state *state, const $real *inputs, const $real *low, const $real *high)
{
    $real spans[$m];
    int i;
    state->usable = state->is_limited = 1;
    for (i = 0; i < $m; i++) {
        state->low[i] = low ? low[i] : -$largest;
        state->high[i] = high ? high[i] : $largest;
        state->now.last[i] = inputs[i];
        state->rest[i] = inputs[i]; //?static
        state->now.excess[i] = 0; //?guard
        state->now.carried[i] = 0; //?integral
        state->now.shift[i] = 0; //?spare
        if (!${name}_is_finite(inputs[i]) || !(state->low[i] <= state->high[i])) state->usable = 0;
        if (state->low[i] > $largest || state->high[i] < -$largest) state->usable = 0;
        spans[i] = state->high[i] - state->low[i];
        if (!(spans[i] < $largest) || !low || !high) state->is_limited = 0;
    }
    for (i = 0; i < $m && state->usable; i++) {
        state->now.last[i] = ${name}_clip(inputs[i], state->low[i], state->high[i]);
    }
    for (i = 0; i < $w; i++) state->now.memory[i] = 0; //?memory
    for (i = 0; i < $p; i++) state->mean[i] = 0; //?stride
    state->count = 0; //?stride
//?{guard
    for (i = 0; i < $p; i++) {
        state->reach[i] = $largest;
        if (state->is_limited) state->reach[i] = ${name}_dot(${name}_reach[i], spans, $m);
        state->now.reading[i] = 0;
    }
    state->now.has_read = state->is_trusting = state->missed = 0;
    state->trusted = state->now;
//?}
//?{loads
    for (i = 0; i < $l; i++) {
        int j;
        state->load[i] = 0;
        state->load_missed[i] = $patience + 1;
        state->load_reach[i] = $largest;
        if (state->is_limited) state->load_reach[i] = ${name}_dot(${name}_load_reach[i], spans, $m);
        for (j = 0; j < $depth; j++) state->load_changes[i][j] = 0;
        for (j = 0; j < $m; j++) state->load_moves[j][i] = 0;
        state->load_mean[i] = 0; //?stride
        state->load_lacks[i] = 0; //?stride
    }
//?}
}

/* The step from one core to the next, within the limits. Returns 0 if that overflows. */
static inline int ${name}_move(
    const ${name}_state *state, const ${name}_core *from, ${name}_core *to,
    const $real *change, const $real *error$takes_forward)
{
    const $real *base = from->last; //?integral
    const $real *base = state->rest; //?static
    $real others[$m], wanted[$m];
    $real move[$m]; //?integral
    $real accepted[$m]; //?spare
    $real moved[$m]; //?memory
    int i, finite = 1;
    int has_room = 1; //?spare

    (void)from, (void)change; //?static
    for (i = 0; i < $m; i++) {
        others[i] = ${name}_dot(${name}_on_output[i], error, $p); //?static
        others[i] = from->carried[i] + ${name}_dot(${name}_on_output[i], change, $p); //?integral
        others[i] += ${name}_dot(${name}_on_memory[i], from->memory, $w); //?memory
        others[i] += forward[i]; //?loads
        wanted[i] = base[i] + others[i]; //?static
    }
//?{integral
    /* The integral may take an input up to a limit, but not past it. */
    for (i = 0; i < $m; i++) {
        const $real asked = others[i] + ${name}_dot(${name}_on_error[i], error, $r);
        const $real down = state->low[i] - base[i], up = state->high[i] - base[i];
        const $real least = down < others[i] ? down : others[i];
        const $real most = up > others[i] ? up : others[i];
        wanted[i] = base[i] + asked;
        move[i] = ${name}_clip(asked, least, most);
    }
//?}
//?{spare
    /* Undo some of the shift, if the limits leave room for that. */
    for (i = 0; i < $m; i++) {
        const $real eased = wanted[i] - $pace * from->shift[i];
        has_room = has_room && wanted[i] >= state->low[i] && wanted[i] <= state->high[i];
        has_room = has_room && eased >= state->low[i] && eased <= state->high[i];
    }
    for (i = 0; i < $m; i++) {
        const $real easing = has_room ? $pace * from->shift[i] : 0;
        wanted[i] -= easing;
        move[i] -= easing;
        accepted[i] = move[i] - others[i];
    }
    for (i = 0; i < $m; i++) {
        to->shift[i] = from->shift[i] + ${name}_dot(${name}_spare[i], accepted, $m);
        finite = finite && ${name}_is_finite(to->shift[i]);
    }
//?}
    for (i = 0; i < $m; i++) {
        to->last[i] = ${name}_clip(wanted[i], state->low[i], state->high[i]);
        to->excess[i] = ${name}_abs(wanted[i] - to->last[i]); //?guard
        to->carried[i] = move[i] - (to->last[i] - base[i]); //?integral
        finite = finite && ${name}_is_finite(wanted[i]);
    }
//?{memory
    /* The memory hears what was really applied. */
    for (i = 0; i < $m; i++) moved[i] = to->last[i] - base[i];
    for (i = 0; i < $m; i++) moved[i] -= forward[i]; //?loads
    for (i = 0; i < $w; i++) {
        to->memory[i] = ${name}_dot(${name}_recall[i], from->memory, $w);
        to->memory[i] += ${name}_dot(${name}_from_output[i], change, $p); //?integral
        to->memory[i] += ${name}_dot(${name}_from_output[i], error, $p); //?static
        to->memory[i] += ${name}_dot(${name}_from_input[i], moved, $m);
        finite = finite && ${name}_is_finite(to->memory[i]);
    }
//?}
    return finite;
}

/* One step of the law. Returns 0 if that overflows, and then changes nothing. */
static inline int ${name}_act(
    ${name}_state *state, const $real *y, const $real *setpoint$takes_forward)
{
    const ${name}_core *from = &state->now;
    ${name}_core next;
    $real error[$r];
    int i;
//?{unguarded

    for (i = 0; i < $p; i++) error[i] = y[i] - setpoint[i];
    if (!${name}_move(state, from, &next, error, error$forward)) return 0;
//?}
//?{guard
    const $real *previous = from->has_read ? from->reading : y;
    $real change[$p];
    int has_jumped[$p];
    int any_jumped = 0, throws = 0, is_back = 0, is_near = 1, restarts;

    /* A reading counts as missing if it jumps out of reach, and would throw the inputs that
     * matter for its signal a whole span past their limits. */
    for (i = 0; i < $p; i++) {
        change[i] = y[i] - previous[i];
        has_jumped[i] = ${name}_abs(change[i]) > state->reach[i];
        any_jumped = any_jumped || has_jumped[i];
    }
    for (i = 0; i < $r; i++) error[i] = y[${name}_aimed[i]] - setpoint[i];
    if (any_jumped && !${name}_move(state, from, &next, change, error$forward)) return 0;
    for (i = 0; i < $p; i++) {
        if (!has_jumped[i]) continue;
        if (${name}_dot(${name}_reach[i], next.excess, $m) > state->reach[i]) throws = 1;
    }
    any_jumped = any_jumped && throws;

    /* If the jump lasts, or leads back from readings that were never trusted, the law restarts
     * from it in its last trusted state. */
    for (i = 0; i < $r && !state->is_trusting; i++) {
        const int j = ${name}_aimed[i];
        const $real before = ${name}_abs(previous[j] - setpoint[i]);
        if (has_jumped[j] && ${name}_abs(error[i]) < before) is_back = 1;
    }
    restarts = any_jumped && (is_back || state->missed == $patience);
    if (restarts) {
        from = &state->trusted;
        previous = from->has_read ? from->reading : y;
    }
    for (i = 0; i < $p; i++) {
        const int is_far = any_jumped && ${name}_abs(y[i] - previous[i]) > state->reach[i];
        next.reading[i] = is_far && !restarts ? previous[i] : y[i];
        change[i] = is_far ? 0 : y[i] - previous[i];
    }
    next.has_read = 1;
    for (i = 0; i < $r; i++) {
        const int j = ${name}_aimed[i];
        error[i] = next.reading[j] - setpoint[i];
        is_near = is_near && ${name}_abs(error[i]) <= state->reach[j];
    }
    if (!${name}_move(state, from, &next, change, error$forward)) return 0;

    state->missed = any_jumped && !restarts ? state->missed + 1 : 0;
    state->is_trusting = is_near || (state->is_trusting && !restarts);
    if (state->is_trusting) state->trusted = next;
//?}
    state->now = next;
    return 1;
}

//?{loads
/* One step of the law with feedforward, on the changes of the loads that were read. A jump beyond
 * reach is left to feedback, and so is the first reading after a long gap. */
static inline int ${name}_act_with_loads(
    ${name}_state *state, const $real *y, const $real *setpoint, const $real *w, const int *lacks)
{
    $real change[$l], moves[$m][$l], forward[$m];
    int i, k;
    for (k = 0; k < $l; k++) {
        const int is_fed = !lacks[k] && state->load_missed[k] <= $patience;
        change[k] = is_fed ? w[k] - state->load[k] : 0;
        if (!(${name}_abs(change[k]) <= state->load_reach[k])) change[k] = 0;
    }
    for (i = 0; i < $m; i++) {
        forward[i] = 0;
        for (k = 0; k < $l; k++) {
            const int delay = ${name}_load_delay[i][k];
            const $real present = delay ? state->load_changes[k][delay - 1] : change[k];
            moves[i][k] = ${name}_load_pole[i][k] * state->load_moves[i][k];
            moves[i][k] += ${name}_load_present[i][k] * present;
            moves[i][k] += ${name}_load_previous[i][k] * state->load_changes[k][delay];
            forward[i] += moves[i][k];
        }
    }
    if (!${name}_act(state, y, setpoint, forward)) return 0;
    for (k = 0; k < $l; k++) {
        for (i = $depth - 1; i > 0; i--) state->load_changes[k][i] = state->load_changes[k][i - 1];
        state->load_changes[k][0] = change[k];
        for (i = 0; i < $m; i++) state->load_moves[i][k] = moves[i][k];
        if (!lacks[k]) state->load[k] = w[k];
        if (!lacks[k]) state->load_missed[k] = 0;
        if (lacks[k] && state->load_missed[k] <= $patience) state->load_missed[k]++;
    }
    return 1;
}

//?}
/* Call once in each period, and apply the inputs. Returns 0 on success, 1 if a measurement or set
 * point is not finite or overflows the law, and 2 after a start with crossed limits or inputs that
 * are not finite. After an error the inputs are the last ones, and the state is unchanged. */
/* A load that is not finite is missing. With a null pointer, all are. */ //?loads
static inline int ${name}_step(
    ${name}_state *state, const $real *measurement, const $real *setpoint,$loads $real *inputs)
{
    const long count = state->count + 1; //?stride
    $real y[$p];
    $real w[$l]; //?loads
    int lacks[$l]; //?loads
    int i, good = state->usable;

    /* A reading that cannot be squared is no measurement. Within limits it only saturates. */
    for (i = 0; i < $p; i++) {
        const $real reading = measurement[$position];
        good = good && ${name}_is_finite(reading);
        good = good && (state->is_limited || ${name}_abs(reading) <= $root);
        y[i] = ${name}_clip(reading, -$root, $root);
    }
//?{loads
    for (i = 0; i < $l; i++) {
        lacks[i] = !loads || !(${name}_abs(loads[i]) <= $root);
        w[i] = lacks[i] ? 0 : loads[i];
        lacks[i] = lacks[i] || state->load_lacks[i]; //?stride
        w[i] = state->load_mean[i] + (w[i] - state->load_mean[i]) / ($real)count; //?stride
    }
//?}
    for (i = 0; i < $r; i++) good = good && ${name}_is_finite(setpoint[i]);
    good = good && ${name}_$act; //?every
//?{stride
    /* The law acts once in $stride calls, on the mean of their measurements. */
    for (i = 0; i < $p; i++) y[i] = state->mean[i] + (y[i] - state->mean[i]) / ($real)count;
    if (count == $stride) good = good && ${name}_$act;
    if (good) state->count = count % $stride;
    for (i = 0; i < $p && good; i++) state->mean[i] = state->count ? y[i] : 0;
    for (i = 0; i < $l && good; i++) state->load_mean[i] = state->count ? w[i] : 0; //?loads
    for (i = 0; i < $l && good; i++) state->load_lacks[i] = state->count && lacks[i]; //?loads
//?}
    for (i = 0; i < $m; i++) inputs[i] = state->now.last[i];
    return !state->usable ? 2 : !good;
}

#endif
"""


def for_features(features: dict[str, bool]) -> str:
    """The template without the lines of the features that a law lacks."""
    lines = []
    is_wanted = True
    for line in TEMPLATE.splitlines():
        code, _, mark = line.partition("//?")
        if mark.startswith("{"):
            is_wanted = features[mark[1:]]
        elif mark == "}":
            is_wanted = True
        elif is_wanted and (not mark or features[mark]):
            lines.append(code.rstrip())
    return "\n".join(lines) + "\n"
