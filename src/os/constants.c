/* Asks the dynamic linker for the segments that are read-only, or become so once relocated. */
#include "os/constants.h"

#include <link.h>
#include <sys/auxv.h>

static const char in_this_library[] = "stableheap";

bool constants_hold(const struct constants *constants, const void *start, size_t size_bytes)
{
    for (size_t i = 0; i < constants->count; i++) {
        uintptr_t offset = (uintptr_t)start - constants->segments[i].start;
        if (offset < constants->segments[i].size_bytes &&
            size_bytes <= constants->segments[i].size_bytes - offset)
            return true;
    }
    return false;
}

static void add_segments(struct constants *constants, const struct dl_phdr_info *object)
{
    for (size_t i = 0; i < object->dlpi_phnum && constants->count < CONSTANT_SEGMENTS_MAX; i++) {
        const ElfW(Phdr) *segment = &object->dlpi_phdr[i];
        if (segment->p_type != PT_GNU_RELRO &&
            (segment->p_type != PT_LOAD || segment->p_flags & PF_W))
            continue;
        constants->segments[constants->count].start = object->dlpi_addr + segment->p_vaddr;
        constants->segments[constants->count++].size_bytes = segment->p_memsz;
    }
}

static int add_if_lasting(struct dl_phdr_info *object, size_t object_bytes, void *constants)
{
    (void)object_bytes;
    struct constants own = {0};
    add_segments(&own, object);
    if ((uintptr_t)object->dlpi_phdr == getauxval(AT_PHDR) ||
        constants_hold(&own, in_this_library, sizeof in_this_library))
        add_segments(constants, object);
    return 0;
}

void constants_find(struct constants *constants)
{
    constants->count = 0;
    dl_iterate_phdr(add_if_lasting, constants);
}
