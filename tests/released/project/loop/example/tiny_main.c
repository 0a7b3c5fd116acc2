/* An example of calling tiny. Once you edit this file, flatloop leaves it alone. */
#include "../tiny.h"

#include <stdio.h>

int main(void)
{
    static tiny_t loop; /* not on the stack, since delays can make it large */
    tiny_init(&loop);

    /* In firmware, a timer runs this body every 10 ms. */
    for (long tick = 0; tick <= 100; tick++) {
        tiny_inputs_t in;
        tiny_outputs_t out;

        /* Read the sensors. */
        in.u = 0.0;

        const int fault = tiny_step(&loop, &in, &out);

        /* Drive the actuators, also on a fault: `out` then holds the safe values. */
        if (tick == 100 || fault != 0) {
            printf("y = %g\n", out.y);
        }
        if (fault != 0) {
            printf("fault %d at tick %ld: see tiny.h\n", fault, tick);
            return 1;
        }
    }
    return 0;
}
