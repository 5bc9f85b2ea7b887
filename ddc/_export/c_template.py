"""The C text of the running law. It does, step for step, what ``running`` does."""

# A line that ends in a mark such as //?memory is kept only for a law with that feature.
TEMPLATE = """\
/*
$comment
 */
#ifndef ${name}_H_INCLUDED
#define ${name}_H_INCLUDED

enum { ${name}_MEASUREMENTS = $p, ${name}_SETPOINTS = $r, ${name}_INPUTS = $m };

typedef struct {
    $real low[$m], high[$m]; /* the limits */
    $real last[$m]; /* the inputs that were applied last */
    $real rest[$m]; /* the inputs at the equilibrium */ //?static
    $real previous[$p]; /* the last measurement */ //?integral
    $real carried[$m]; /* what is asked beyond the limits, but not by the integral */ //?integral
    $real memory[$w]; /* the filters of past changes */ //?memory
    $real shift[$m]; /* how far clipping has moved the inputs against each other */ //?spare
    $real mean[$p]; /* of the measurements since the law last acted */ //?stride
    int count; /* how many those are */ //?stride
    int started; /* whether there is a last measurement */ //?integral
    int usable; /* whether the start had finite inputs and limits in order */
} ${name}_state;

/* False for NaN and infinity, unless the compiler may assume that there are none (-ffast-math). */
static inline int ${name}_is_finite($real x) { return x >= -$largest && x <= $largest; }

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
    int i;
    state->usable = 1;
    state->started = 0; //?integral
    for (i = 0; i < $m; i++) {
        state->low[i] = low ? low[i] : -$largest;
        state->high[i] = high ? high[i] : $largest;
        state->last[i] = inputs[i];
        state->rest[i] = inputs[i]; //?static
        state->carried[i] = 0; //?integral
        state->shift[i] = 0; //?spare
        if (!${name}_is_finite(inputs[i]) || !(state->low[i] <= state->high[i])) state->usable = 0;
        if (state->low[i] > $largest || state->high[i] < -$largest) state->usable = 0;
    }
    for (i = 0; i < $m && state->usable; i++) { //?integral
        state->last[i] = ${name}_clip(inputs[i], state->low[i], state->high[i]); //?integral
    } //?integral
    for (i = 0; i < $p; i++) state->previous[i] = 0; //?integral
    for (i = 0; i < $w; i++) state->memory[i] = 0; //?memory
    for (i = 0; i < $p; i++) state->mean[i] = 0; //?stride
    state->count = 0; //?stride
}

/* One step of the law, for ${name}_step. Returns 0 if that overflows, and then changes nothing. */
static inline int ${name}_act(${name}_state *state, const $real *measurement, const $real *setpoint)
{
$tables
    const $real *base = state->last; //?integral
    const $real *base = state->rest; //?static
    $real change[$p], wanted[$m], applied[$m];
    $real error[$r], withheld[$m]; //?integral
    $real moved[$m], memory[$w]; //?memory
    $real eased[$m], shift[$m]; //?spare
    int i, finite = 1;
    int room = 1; //?spare

    for (i = 0; i < $p; i++) {
        const $real before = state->started ? state->previous[i] : measurement[i]; //?integral
        change[i] = measurement[i] - before; //?integral
        change[i] = measurement[i] - setpoint[i]; //?static
        finite = finite && ${name}_is_finite(change[i]);
    }
    for (i = 0; i < $r; i++) error[i] = measurement[tracked[i]] - setpoint[i]; //?integral
    for (i = 0; i < $m; i++) {
        $real move = ${name}_dot(on_output[i], change, $p);
        $real excess, integral = ${name}_dot(on_error[i], error, $r); //?integral
        move += ${name}_dot(on_memory[i], state->memory, $w); //?memory
        move += integral + state->carried[i]; //?integral
        wanted[i] = base[i] + move;
        applied[i] = ${name}_clip(wanted[i], state->low[i], state->high[i]);
        finite = finite && ${name}_is_finite(wanted[i]);
        /* The integral may take an input up to a limit, but not past it. */ //?integral
        excess = wanted[i] - applied[i]; //?integral
        withheld[i] = excess < 0 ? ${name}_clip(integral, excess, 0) //?integral
                                 : ${name}_clip(integral, 0, excess); //?integral
    }
    /* Undo some of the shift, if the limits leave room for that. */ //?spare
    for (i = 0; i < $m; i++) { //?spare
        eased[i] = wanted[i] - $pace * state->shift[i]; //?spare
        room = room && wanted[i] >= state->low[i] && wanted[i] <= state->high[i]; //?spare
        room = room && eased[i] >= state->low[i] && eased[i] <= state->high[i]; //?spare
    } //?spare
    for (i = 0; i < $m && room; i++) { //?spare
        applied[i] = eased[i]; //?spare
        withheld[i] = wanted[i] - eased[i]; //?spare
    } //?spare
    for (i = 0; i < $m; i++) { //?spare
        shift[i] = state->shift[i] - ${name}_dot(spare[i], withheld, $m); //?spare
        finite = finite && ${name}_is_finite(shift[i]); //?spare
    } //?spare
    /* The memory hears what was really applied. */ //?memory
    for (i = 0; i < $m; i++) moved[i] = applied[i] - base[i]; //?memory
    for (i = 0; i < $w; i++) { //?memory
        memory[i] = ${name}_dot(recall[i], state->memory, $w); //?memory
        memory[i] += ${name}_dot(from_output[i], change, $p); //?memory
        memory[i] += ${name}_dot(from_input[i], moved, $m); //?memory
        finite = finite && ${name}_is_finite(memory[i]); //?memory
    } //?memory

    if (finite) {
        for (i = 0; i < $m; i++) state->last[i] = applied[i];
        for (i = 0; i < $m; i++) { //?integral
            state->carried[i] = wanted[i] - applied[i] - withheld[i]; //?integral
        } //?integral
        for (i = 0; i < $m; i++) state->shift[i] = shift[i]; //?spare
        for (i = 0; i < $w; i++) state->memory[i] = memory[i]; //?memory
        for (i = 0; i < $p; i++) state->previous[i] = measurement[i]; //?integral
        state->started = 1; //?integral
    }
    return finite;
}

/* Call once in each period, and apply the inputs. Returns 0 on success, 1 if a measurement or set
 * point is not finite or overflows the law, and 2 after a start with crossed limits or inputs that
 * are not finite. After an error the inputs are the last ones, and the state is unchanged. */
static inline int ${name}_step(
    ${name}_state *state, const $real *measurement, const $real *setpoint, $real *inputs)
{
    const int count = state->count + 1; //?stride
    $real mean[$p]; //?stride
    int i, good = state->usable;

    for (i = 0; i < $p; i++) good = good && ${name}_is_finite(measurement[i]);
    for (i = 0; i < $r; i++) good = good && ${name}_is_finite(setpoint[i]);
    good = good && ${name}_act(state, measurement, setpoint); //?every
    /* The law acts once in $stride calls, on the mean of their measurements. */ //?stride
    for (i = 0; i < $p; i++) { //?stride
        const $real before = state->mean[i]; //?stride
        mean[i] = before + (measurement[i] / ($real)count - before / ($real)count); //?stride
    } //?stride
    if (count == $stride) good = good && ${name}_act(state, mean, setpoint); //?stride
    if (good) state->count = count % $stride; //?stride
    for (i = 0; i < $p && good; i++) state->mean[i] = state->count ? mean[i] : 0; //?stride
    for (i = 0; i < $m; i++) inputs[i] = state->last[i];
    return !state->usable ? 2 : !good;
}

#endif
"""
