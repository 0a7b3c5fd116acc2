/* A user's program, which calls the C that is generated from drive.yaml. REAL is its number type. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "drive.h"
#include "drive_flat.h"

/* The numbers of the faults may change, but not their names. */
static const char *fault_name(int fault)
{
    switch (fault) {
    case 0: return "none";
    case DRIVE_FAULT_ERROR: return "error";
    case DRIVE_FAULT_PAIR_0: return "pair_0";
    case DRIVE_FAULT_PAIR_1: return "pair_1";
    case DRIVE_FAULT_CLASS: return "class";
    case DRIVE_FAULT_CONTROL_U: return "control_u";
    case DRIVE_FAULT_SHARES_0: return "shares_0";
    case DRIVE_FAULT_SHARES_1: return "shares_1";
    case DRIVE_FAULT_LAG_X: return "lag_x";
    default: return "other";
    }
}

static void step(drive_t *loop, REAL error, REAL second, REAL divisor)
{
    const drive_inputs_t in = {.error = error, .pair = {3, second}, .class_ = divisor};
    drive_outputs_t out;
    const REAL *shares = out.shares;
    const int fault = drive_step(loop, &in, &out);
    printf("%s %.17g %.17g %.17g %.17g\n", fault_name(fault), out.u, out.theta, shares[0], shares[1]);
}

static void use_structs(void)
{
    const REAL gains[2] = {2, 0.25};
    drive_t loop, copy;
    drive_init(&loop);
    printf("period %.17g\n", DRIVE_PERIOD_SECONDS);
    step(&loop, 0.3, 5, 7);
    printf("set %d", drive_set_limit(&loop, 3));
    printf(" %d", drive_set_limit(&loop, 9));
    printf(" %d", drive_set_gains(&loop, gains));
    printf(" %d\n", drive_set_motor_rate(&loop, 10));
    step(&loop, 2.9, 5, 7);
    step(&loop, 4, 5, 7);
    step(&loop, 1, NAN, 7);
    step(&loop, 1, 5, 0);
    copy = loop;
    step(&copy, -1.1, 5, 7);
    printf("state %d %.17g %.17g %.17g %.17g %.17g %.17g\n", (int)copy.tick, copy.limit,
           copy.gains_0, copy.gains_1, copy.motor_rate, copy.lag_x, copy.control_total);
}

static void use_arrays(void)
{
    const int32_t words = drive_flat_state_count();
    uint64_t *state = calloc(words, sizeof *state);
    const REAL inputs[4] = {0.3, 3, 5, 7}, gains[2] = {2, 0.25};
    REAL outputs[4];
    printf("flat %d %d %d %.17g\n", drive_flat_input_count(), drive_flat_output_count(),
           drive_flat_parameter_count(), drive_flat_period());
    printf("too early %d\n", drive_flat_step(state, inputs, 4, outputs, 4));
    printf("init %d\n", drive_flat_init(state, words));
    printf("set %d\n", drive_flat_set(state, 1, gains, 2));
    printf("wrong count %d\n", drive_flat_step(state, inputs, 3, outputs, 4));
    for (int i = 0; i < 4; i++) {
        const int fault = drive_flat_step(state, inputs, 4, outputs, 4);
        printf("%s %.17g '%s' '%s' '%s'\n", fault_name(fault), outputs[i], drive_flat_input_name(i),
               drive_flat_output_name(i), drive_flat_parameter_name(i));
    }
    printf("fault text %d\n", drive_flat_fault_text(DRIVE_FAULT_ERROR)[0] != '\0');
    free(state);
}

int main(void)
{
    use_structs();
    use_arrays();
    return 0;
}
