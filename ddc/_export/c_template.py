"""The C text of the running law.

It does, step for step, what ``running`` does, and the tests hold the two to the same inputs. A
change to one needs the same change to the other.
"""

# A line that ends in a mark such as //?memory is kept only for a law with that feature. A law with
# integral action or a memory is "dynamic".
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
    $real previous[$p], trend[$p]; /* the last reading as it was taken, and its change */ //?dynamic
    $real reach[$p]; /* the change beyond which a reading is wild */ //?dynamic
    $real error_reach[$r]; /* the same for an error */ //?integral
    $real carried[$m]; /* what is asked, but not applied: past the limits, or rounded */ //?integral
    $real memory[$w]; /* the filters of past changes */ //?memory
    $real shift[$m]; /* how far clipping has moved the inputs against each other */ //?spare
    $real mean[$p]; /* of the measurements since the law last acted */ //?stride
    long count; /* how many those are */ //?stride
    int readings; /* how many there have been, up to $confirmed */ //?integral
    int usable; /* whether the start had finite inputs and limits in order */
} ${name}_state;

$tables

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
 //?dynamic
/* The smaller of least and the change that moves input i by so many of its spans. */ //?dynamic
static inline $real ${name}_reach( //?dynamic
    const ${name}_state *state, int i, $real gain, $real spans, $real least) //?dynamic
{ //?dynamic
    const $real low = state->low[i], high = state->high[i]; //?dynamic
    const $real size = gain < 0 ? -gain : gain; //?dynamic
    if (low <= -$largest || high >= $largest) return least; //?dynamic
    if (!(low < high && size > 0)) return least; //?dynamic
    return ${name}_clip(spans * ((high - low) / size), 0, least); //?dynamic
} //?dynamic

/* Call once, with the inputs that are applied now. A null limit means none. */
static inline void ${name}_start(
    ${name}_state *state, const $real *inputs, const $real *low, const $real *high)
{
    int i;
    int j; //?dynamic
    state->usable = 1;
    state->readings = 0; //?integral
    state->count = 0; //?stride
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
    for (i = 0; i < $m && state->usable; i++) {
        state->last[i] = ${name}_clip(inputs[i], state->low[i], state->high[i]);
    }
    for (j = 0; j < $p; j++) { //?dynamic
        $real least = $largest; //?dynamic
        for (i = 0; i < $m; i++) { //?dynamic
            least = ${name}_reach(state, i, ${name}_influence[i][j], $reach, least); //?dynamic
        } //?dynamic
        state->reach[j] = least; //?dynamic
        state->previous[j] = state->trend[j] = 0; //?dynamic
    } //?dynamic
    for (j = 0; j < $r; j++) { //?integral
        $real least = $largest; //?integral
        for (i = 0; i < $m; i++) { //?integral
            const $real gain = ${name}_on_error[i][j]; //?integral
            least = ${name}_reach(state, i, gain, $error_reach, least); //?integral
        } //?integral
        state->error_reach[j] = least; //?integral
    } //?integral
    for (i = 0; i < $w; i++) state->memory[i] = 0; //?memory
    for (i = 0; i < $p; i++) state->mean[i] = 0; //?stride
}

/* What the law asks of input i, beyond its base. */
static inline $real ${name}_asked(
    const ${name}_state *state, int i, const $real *change, const $real *error)
{
    $real move = ${name}_dot(${name}_on_output[i], change, $p);
    move += ${name}_dot(${name}_on_memory[i], state->memory, $w); //?memory
    move += ${name}_dot(${name}_on_error[i], error, $r) + state->carried[i]; //?integral
    (void)state, (void)error; //?static
    return move;
}

/* Set the inputs within their limits. Returns 0 if that overflows, and then changes nothing. */
static inline int ${name}_move(${name}_state *state, const $real *change, const $real *error)
{
    const $real *base = state->last; //?integral
    const $real *base = state->rest; //?static
    $real wanted[$m], applied[$m];
    $real withheld[$m], rounded[$m]; //?integral
    $real moved[$m], memory[$w]; //?memory
    $real eased[$m], shift[$m]; //?spare
    int i, finite = 1;
    int room = 1; //?spare

    for (i = 0; i < $m; i++) {
        const $real asked = ${name}_asked(state, i, change, error);
        $real excess, integral = ${name}_dot(${name}_on_error[i], error, $r); //?integral
        wanted[i] = base[i] + asked;
        applied[i] = ${name}_clip(wanted[i], state->low[i], state->high[i]);
        finite = finite && ${name}_is_finite(wanted[i]);
        /* A slow integral moves by less than the input's last digit: keep that. */ //?integral
        rounded[i] = asked - (wanted[i] - base[i]); //?integral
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
        shift[i] = state->shift[i] - ${name}_dot(${name}_spare[i], withheld, $m); //?spare
        finite = finite && ${name}_is_finite(shift[i]); //?spare
    } //?spare
    /* The memory hears what was really applied. */ //?memory
    for (i = 0; i < $m; i++) moved[i] = applied[i] - base[i]; //?memory
    for (i = 0; i < $w; i++) { //?memory
        memory[i] = ${name}_dot(${name}_recall[i], state->memory, $w); //?memory
        memory[i] += ${name}_dot(${name}_from_output[i], change, $p); //?memory
        memory[i] += ${name}_dot(${name}_from_input[i], moved, $m); //?memory
        finite = finite && ${name}_is_finite(memory[i]); //?memory
    } //?memory
    if (!finite) return 0;

    for (i = 0; i < $m; i++) {
        state->last[i] = applied[i];
        state->carried[i] = wanted[i] - applied[i] - withheld[i] + rounded[i]; //?integral
        state->shift[i] = shift[i]; //?spare
    }
    for (i = 0; i < $w; i++) state->memory[i] = memory[i]; //?memory
    return 1;
}

/* One step of the law. Returns 0 if that overflows, and then changes nothing. */
static inline int ${name}_act(${name}_state *state, const $real *measurement, const $real *setpoint)
{
    const $real *base = state->last; //?integral
    const $real *base = state->rest; //?filtering
    const $real *error = 0; //?static
    $real reading[$p];
    $real previous[$p], tamed[$p]; //?dynamic
    $real change[$p], error[$r]; //?integral
    const $real *change = reading; //?static
    int i;
    int is_suspect = 0, is_wild = 0; //?dynamic
    int readings = state->readings ? $confirmed : 1; //?integral

    for (i = 0; i < $p; i++) {
        reading[i] = measurement[i] - setpoint[i]; //?static
        previous[i] = state->previous[i]; //?filtering
        reading[i] = measurement[i]; //?integral
        previous[i] = state->readings ? state->previous[i] : reading[i]; //?integral
        change[i] = reading[i] - previous[i]; //?integral
    }
    for (i = 0; i < $r; i++) error[i] = reading[${name}_tracked[i]] - setpoint[i]; //?integral
    /* A reading is suspect only if it saturates an input, or is far out of reach. */ //?dynamic
    for (i = 0; i < $m; i++) { //?dynamic
        const $real wanted = base[i] + ${name}_asked(state, i, change, error); //?dynamic
        if (!(wanted >= state->low[i] && wanted <= state->high[i])) is_suspect = 1; //?dynamic
    } //?dynamic
    for (i = 0; i < $p; i++) { //?dynamic
        const $real trend = state->trend[i], reach = state->reach[i]; //?dynamic
        const $real least = previous[i] + (trend < 0 ? trend : 0) - reach; //?dynamic
        const $real most = previous[i] + (trend > 0 ? trend : 0) + reach; //?dynamic
        const $real jump = (reading[i] - previous[i]) / $far; //?dynamic
        if (jump > reach || jump < -reach) is_suspect = 1; //?dynamic
        if (reading[i] < least || reading[i] > most) is_wild = 1; //?dynamic
        tamed[i] = ${name}_clip(reading[i], least, most); //?dynamic
    } //?dynamic
    if (is_suspect && is_wild && state->readings < $confirmed) { //?integral
        /* The earlier reading may be the wild one, so start again from this. */ //?integral
        for (i = 0; i < $p; i++) previous[i] = tamed[i] = reading[i]; //?integral
        readings = state->readings + 1; //?integral
    } //?integral
    for (i = 0; i < $p && is_suspect && is_wild; i++) reading[i] = tamed[i]; //?dynamic
    for (i = 0; i < $p; i++) change[i] = reading[i] - previous[i]; //?integral
    for (i = 0; i < $r && is_suspect; i++) { //?integral
        const $real most = state->error_reach[i]; //?integral
        error[i] = ${name}_clip(reading[${name}_tracked[i]] - setpoint[i], -most, most); //?integral
    } //?integral
    if (!${name}_move(state, change, error)) return 0;

    for (i = 0; i < $p; i++) { //?dynamic
        state->trend[i] = reading[i] - previous[i]; //?dynamic
        state->previous[i] = reading[i]; //?dynamic
    } //?dynamic
    state->readings = readings; //?integral
    return 1;
}

/* Call once in each period, and apply the inputs. Returns 0 on success, 1 if a measurement or set
 * point is not finite or overflows the law, and 2 after a start with crossed limits or inputs that
 * are not finite. After an error the inputs are the last ones, and the state is unchanged. */
static inline int ${name}_step(
    ${name}_state *state, const $real *measurement, const $real *setpoint, $real *inputs)
{
    const long count = state->count + 1; //?stride
    $real mean[$p]; //?stride
    int i, good = state->usable;

    for (i = 0; i < $p; i++) {
        const $real y = measurement[i];
        good = good && ${name}_is_finite(y);
        /* Without limits, a reading that cannot be squared is no measurement. */ //?dynamic
        good = good && (state->reach[i] < $largest || (y >= -$root && y <= $root)); //?dynamic
    }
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
