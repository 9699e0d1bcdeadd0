/* The list of targets, and mutations that need no fuzzing engine. */
#include "fuzz/script.h"

#include <stdlib.h>

enum { SPLICE_MAX_BYTES = 24 };

const struct target *target_at(size_t index)
{
    static const struct target *const targets[] = {
        &log_target,  &describe_target, &checkpoint_target, &control_target,
        &page_target, &type_target,     &options_target,    &load_target};
    return index < COUNT_OF(targets) ? targets[index] : NULL;
}

void fuzz_fail(const char *file, int line, const char *what)
{
    fprintf(stderr, "%s:%d: %s is false; last error: %s\n", file, line, what, status_message());
    abort();
}

static size_t mutate_bytes(uint8_t *bytes, size_t size_bytes, size_t max_bytes,
                           struct chance *chance)
{
    if (size_bytes == 0)
        return 0;
    size_t at = chance_below(chance, size_bytes), other = chance_below(chance, size_bytes);
    size_t length = min_u64(1 + chance_below(chance, SPLICE_MAX_BYTES), size_bytes - at);
    switch (chance_below(chance, 5)) {
    case 0:
        memmove(bytes + at, bytes + at + length, size_bytes - at - length);
        return size_bytes - length;
    case 1: /* repeats a stretch */
        length = min_u64(length, max_bytes - size_bytes);
        memmove(bytes + at + length, bytes + at, size_bytes - at);
        return size_bytes + length;
    case 2:
        bytes[at] = bytes[other];
        return size_bytes;
    case 3:
        bytes[at] += (uint8_t)(chance_below(chance, 17) - 8);
        return size_bytes;
    default:
        bytes[at] = (uint8_t)chance_next(chance);
        return size_bytes;
    }
}

size_t mutate(const struct target *target, uint8_t *bytes, size_t size_bytes, size_t max_bytes,
              struct chance *chance)
{
    if (!target->takes_scripts)
        return mutate_bytes(bytes, size_bytes, max_bytes, chance);
    struct script script = script_read(bytes, size_bytes);
    script_mutate(&script, chance);
    size_bytes = min_u64(script_bytes(&script), max_bytes);
    memcpy(bytes, &script, size_bytes);
    return size_bytes;
}
