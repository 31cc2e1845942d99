/* Loaded into the virtual kernel, which asks getrandom() for its one seed. All chance inside then follows the run's. */

#include <stdlib.h>
#include <string.h>
#include <sys/types.h>

ssize_t getrandom(void *buffer, size_t size, unsigned int flags)
{
    const char *seed = getenv("TESTBED_SEED");

    strncpy(buffer, seed ? seed : "", size);
    return size;
}
