/* Memory mappings. A mirror is a memfd that is mapped far past its end, and grows as it is
 * filled. */
#include "os/memory.h"

#include "base/alloc.h"
#include "os/descriptor.h"
#include "os/sanitizer.h"
#include "os/thread.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

const struct memory_recycler *memory_recycler;

static sh_status fail_mapping(const char *action, size_t size_bytes)
{
    return FAIL(SH_NO_MEMORY,
                "cannot %s %zu bytes of memory: %s; check ulimit -v and vm.max_map_count", action,
                size_bytes, errno_text(errno));
}

static sh_status fail_filling(size_t size_bytes)
{
    if (errno == EFBIG)
        return FAIL(SH_NO_SPACE, "cannot hold %zu more bytes in memory: %s; check ulimit -f",
                    size_bytes, errno_text(errno));
    return FAIL(SH_NO_MEMORY, "cannot hold %zu more bytes in memory: %s", size_bytes,
                errno_text(errno));
}

static void *map(size_t size_bytes, int protection, int flags, int fd)
{
    void *start = MAP_FAILED;
    /* ThreadSanitizer takes mmap for a write, and cannot see the atomic operations that order it
     * before other threads' reads. */
    sanitizer_hide();
    if (alloc_should_fail && alloc_should_fail())
        errno = ENOMEM;
    else
        start = mmap(NULL, size_bytes, protection, flags | MAP_NORESERVE, fd, 0);
    sanitizer_unhide();
    if (start != MAP_FAILED && madvise(start, size_bytes, MADV_DONTFORK) == 0)
        return start;
    fail_mapping("map", size_bytes);
    if (start != MAP_FAILED)
        munmap(start, size_bytes);
    return NULL;
}

void *memory_reserve(size_t size_bytes)
{
    void *start = memory_recycler ? memory_recycler->take(size_bytes) : NULL;
    if (start)
        return start;
    start = map(size_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1);
    if (start)
        sanitizer_add_roots(start, size_bytes);
    return start;
}

void memory_release(void *start, size_t size_bytes)
{
    if (!start || (memory_recycler && memory_recycler->keep(start, size_bytes)))
        return;
    sanitizer_remove_roots(start, size_bytes);
    munmap(start, size_bytes);
}

void *memory_reserve_for_good(size_t size_bytes)
{
    void *start =
        mmap(NULL, size_bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (start == MAP_FAILED) {
        fail_mapping("map", size_bytes);
        return NULL;
    }
    madvise(start, size_bytes, MADV_NOHUGEPAGE);
    sanitizer_add_roots(start, size_bytes);
    return start;
}

sh_status memory_commit(void *start, size_t size_bytes)
{
    if (mprotect(start, size_bytes, PROT_READ | PROT_WRITE) != 0)
        return fail_mapping("commit", size_bytes);
    return SH_OK;
}

void memory_discard(void *start, size_t size_bytes)
{
    if (madvise(start, size_bytes, MADV_DONTNEED) != 0) /* the program has called mlockall */
        memset(start, 0, size_bytes);
}

size_t memory_page_bytes(void)
{
    return (size_t)sysconf(_SC_PAGESIZE);
}

uint64_t memory_address_limit(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_AS, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY)
        return UINT64_MAX;
    return limit.rlim_cur;
}

sh_status mirror_open(struct mirror *mirror, size_t size_bytes, bool readable)
{
    DEFER_CANCEL;
    *mirror = (struct mirror){0};
    if (memory_recycler && memory_recycler->take_mirror(mirror, size_bytes, readable))
        return SH_OK;
    descriptor_guard_begin();
    int fd = descriptor_raise(memfd_create("stableheap", MFD_CLOEXEC));
    descriptor_guard_end();
    if (fd < 0)
        return FAIL(SH_NO_MEMORY, "cannot create a memory file: %s; check ulimit -n",
                    errno_text(errno));

    *mirror = (struct mirror){.size_bytes = size_bytes, .fd = fd};
    mirror->engine = map(size_bytes, PROT_READ | PROT_WRITE, MAP_SHARED, fd);
    if (mirror->engine)
        mirror->program = map(size_bytes, readable ? PROT_READ : PROT_NONE, MAP_SHARED, fd);
    if (mirror->program) {
        /* A core dump would otherwise walk the whole reservation, twice. */
        madvise(mirror->engine, size_bytes, MADV_DONTDUMP);
        madvise(mirror->program, size_bytes, MADV_DONTDUMP);
        return SH_OK;
    }
    mirror_close(mirror);
    return SH_NO_MEMORY;
}

sh_status mirror_open_filled(struct mirror *mirror, size_t size_bytes)
{
    DEFER_CANCEL;
    TRY(mirror_open(mirror, size_bytes, true));
    if (!size_limit_allows(size_bytes) || ftruncate(mirror->fd, (off_t)size_bytes) != 0) {
        sh_status status = fail_filling(size_bytes);
        mirror_close(mirror);
        return status;
    }
    close(mirror->fd);
    mirror->fd = 0;
    return SH_OK;
}

static void mirror_unmap(const struct mirror *mirror)
{
    DEFER_CANCEL;
    if (mirror->engine)
        munmap(mirror->engine, mirror->size_bytes);
    if (mirror->program)
        munmap(mirror->program, mirror->size_bytes);
    if (mirror->fd > 0)
        close(mirror->fd);
}

void mirror_close(struct mirror *mirror)
{
    bool is_whole = mirror->program && mirror->fd > 0;
    if (!(is_whole && memory_recycler && memory_recycler->keep_mirror(mirror)))
        mirror_unmap(mirror);
    *mirror = (struct mirror){0};
}

sh_status mirror_fill(const struct mirror *mirror, uint64_t offset, const void *from,
                      size_t size_bytes)
{
    DEFER_CANCEL;
    if (!size_limit_allows(offset + size_bytes))
        return fail_filling(size_bytes);
    const uint8_t *bytes = from;
    for (size_t done = 0; done < size_bytes;) {
        ssize_t moved = pwrite(mirror->fd, bytes + done, size_bytes - done, (off_t)(offset + done));
        if (moved > 0)
            done += (size_t)moved;
        else if (moved == 0 || errno != EINTR)
            return fail_filling(size_bytes);
    }
    return SH_OK;
}

void mirror_warm(const struct mirror *mirror, uint64_t offset)
{
    (void)*(const volatile uint8_t *)(mirror->engine + offset);
}

void mirror_punch(const struct mirror *mirror, uint64_t offset, size_t size_bytes)
{
    DEFER_CANCEL;
    while (fallocate(mirror->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)offset,
                     (off_t)size_bytes) != 0 &&
           errno == EINTR)
        continue;
}

sh_status mirror_protect(const struct mirror *mirror, uint64_t offset, size_t size_bytes,
                         bool readable)
{
    if (mprotect(mirror->program + offset, size_bytes, readable ? PROT_READ : PROT_NONE) != 0)
        return fail_mapping("change the protection of", size_bytes);
    return SH_OK;
}

/* The last resort of a trap that failed, so alloc_should_fail is not asked. */
sh_status mirror_blank(const struct mirror *mirror, uint64_t offset, size_t size_bytes)
{
    uint8_t *start = mirror->program + offset;
    if (mmap(start, size_bytes, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED,
             -1, 0) == MAP_FAILED)
        return fail_mapping("map", size_bytes);
    madvise(start, size_bytes, MADV_DONTFORK);
    return SH_OK;
}
