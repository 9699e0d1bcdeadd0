/* A simulated file: what the page cache holds, what the disk holds, and the changes between them.
 *
 * ONLY_UNSYNCED  Only a block that is listed as unsynced ever reaches the disk, and it goes whole.
 *                So what a failed sync has dropped stays lost until its block is written again.
 */
#include "crashtest/sim/state.h"

#include <stdlib.h>

static const uint8_t zeros[SIM_BLOCK_BYTES];

static struct sim_block *hold(struct sim_block *block)
{
    if (block)
        block->holders++;
    return block;
}

static void release(struct sim_block *block)
{
    if (block && --block->holders == 0)
        free(block);
}

static const uint8_t *bytes_of(const struct sim_block *block)
{
    return block ? block->bytes : zeros;
}

static struct sim_block *block_at(const struct sim_content *content, uint64_t number)
{
    return number < content->count ? content->items[number] : NULL;
}

static struct sim_block *copy_block(const uint8_t *bytes)
{
    struct sim_block *block = sim_allocate(sizeof *block);
    memcpy(block->bytes, bytes, SIM_BLOCK_BYTES);
    return block;
}

static void set_block(struct sim_content *content, uint64_t number, struct sim_block *block)
{
    if (!block && number >= content->count)
        return;
    sim_grow(&content->items, &content->capacity, number + 1, sizeof(struct sim_block *));
    while (content->count <= number)
        content->items[content->count++] = NULL;
    struct sim_block *old = content->items[number];
    content->items[number] = hold(block);
    release(old);
}

static void cut(struct sim_content *content, uint64_t size_bytes)
{
    uint64_t last = size_bytes / SIM_BLOCK_BYTES, kept_bytes = size_bytes % SIM_BLOCK_BYTES;
    while (content->count > last + (kept_bytes > 0))
        release(content->items[--content->count]);

    const uint8_t *bytes = bytes_of(block_at(content, last));
    if (memcmp(bytes + kept_bytes, zeros, SIM_BLOCK_BYTES - kept_bytes) != 0) {
        struct sim_block *block = copy_block(bytes);
        memset(block->bytes + kept_bytes, 0, SIM_BLOCK_BYTES - kept_bytes);
        set_block(content, last, block);
    }
    content->size_bytes = size_bytes;
}

static struct sim_content copy_content(const struct sim_content *content)
{
    struct sim_content copy = {.size_bytes = content->size_bytes};
    sim_grow(&copy.items, &copy.capacity, content->count, sizeof(struct sim_block *));
    for (; copy.count < content->count; copy.count++)
        copy.items[copy.count] = hold(content->items[copy.count]);
    return copy;
}

static void free_content(struct sim_content *content)
{
    cut(content, 0);
    free(content->items);
}

static void apply(struct sim_content *content, struct sim_change change)
{
    if (change.kind == SIM_BLOCK_WRITTEN)
        set_block(content, change.number, change.block);
    else if (change.kind == SIM_GROWN)
        content->size_bytes = change.number;
    else
        cut(content, change.number);
}

static void apply_torn(struct sim_content *content, struct sim_change change, struct chance *chance)
{
    struct sim_block *block = copy_block(bytes_of(block_at(content, change.number)));
    for (size_t at = 0; at < SIM_BLOCK_BYTES; at += SECTOR_BYTES)
        if (chance_percent(chance, 50))
            memcpy(block->bytes + at, bytes_of(change.block) + at, SECTOR_BYTES);
    set_block(content, change.number, block);
}

static void apply_by_odds(struct sim_content *content, struct sim_change change,
                          struct sim_odds odds)
{
    if (change.kind == SIM_BLOCK_WRITTEN && chance_percent(odds.chance, odds.torn_percent))
        apply_torn(content, change, odds.chance);
    else if (chance_percent(odds.chance, odds.kept_percent))
        apply(content, change);
}

static void list_change(struct sim_file *file, struct sim_change change)
{
    hold(change.block);
    SIM_PUSH(&file->unsynced, change);
}

static void make_change(struct sim_file *file, struct sim_change change)
{
    apply(&file->cached, change);
    list_change(file, change);
}

static void forget_changes(struct sim_file *file)
{
    while (file->unsynced.count > 0)
        release(file->unsynced.items[--file->unsynced.count].block);
}

void sim_file_release(struct sim_file *file)
{
    if (!file || --file->holders > 0)
        return;
    forget_changes(file);
    free(file->unsynced.items);
    free_content(&file->cached);
    free_content(&file->durable);
    free(file);
}

size_t sim_file_read(const struct sim_file *file, uint64_t offset, void *to, size_t size_bytes)
{
    if (offset >= file->cached.size_bytes)
        return 0;
    size_bytes = min_u64(size_bytes, file->cached.size_bytes - offset);
    for (size_t done = 0; done < size_bytes;) {
        uint64_t number = (offset + done) / SIM_BLOCK_BYTES, at = (offset + done) % SIM_BLOCK_BYTES;
        size_t piece_bytes = min_u64(size_bytes - done, SIM_BLOCK_BYTES - at);
        memcpy((uint8_t *)to + done, bytes_of(block_at(&file->cached, number)) + at, piece_bytes);
        done += piece_bytes;
    }
    return size_bytes;
}

static void write_in_block(struct sim_file *file, uint64_t offset, const uint8_t *from,
                           size_t size_bytes)
{
    uint64_t number = offset / SIM_BLOCK_BYTES, at = offset % SIM_BLOCK_BYTES;
    struct sim_block *block = block_at(&file->cached, number);
    if (memcmp(bytes_of(block) + at, from, size_bytes) != 0) {
        block = copy_block(bytes_of(block));
        memcpy(block->bytes + at, from, size_bytes);
    }
    make_change(file, (struct sim_change){SIM_BLOCK_WRITTEN, number, block});
}

void sim_file_write(struct sim_file *file, uint64_t offset, const void *from, size_t size_bytes)
{
    for (size_t done = 0; done < size_bytes;) {
        size_t piece_bytes =
            min_u64(size_bytes - done, SIM_BLOCK_BYTES - (offset + done) % SIM_BLOCK_BYTES);
        write_in_block(file, offset + done, (const uint8_t *)from + done, piece_bytes);
        done += piece_bytes;
        if (offset + done > file->cached.size_bytes)
            make_change(file, (struct sim_change){SIM_GROWN, offset + done, NULL});
    }
}

void sim_file_truncate(struct sim_file *file, uint64_t size_bytes)
{
    file->reserved_bytes = min_u64(file->reserved_bytes, size_bytes);
    make_change(file, (struct sim_change){SIM_TRUNCATED, size_bytes, NULL});
}

void sim_file_sync(struct sim_file *file)
{
    for (size_t i = 0; i < file->unsynced.count; i++)
        apply(&file->durable, file->unsynced.items[i]);
    forget_changes(file);
}

/* A file system's journal records the size apart from the data, so the size is not lost: it reaches
 * the disk with the next sync that works. */
void sim_file_fail_sync(struct sim_file *file, struct sim_odds odds)
{
    for (size_t i = 0; i < file->unsynced.count; i++) {
        struct sim_change change = file->unsynced.items[i];
        if (change.kind == SIM_TRUNCATED)
            apply(&file->durable, change);
        else
            apply_by_odds(&file->durable, change, odds);
    }
    forget_changes(file);
    list_change(file, (struct sim_change){SIM_GROWN, file->cached.size_bytes, NULL});
}

uint64_t sim_file_used_bytes(const struct sim_file *file)
{
    return round_up(max_u64(file->cached.size_bytes, file->reserved_bytes), SIM_BLOCK_BYTES);
}

static void copy_after_kill(const struct sim_file *file, bool evicts, struct sim_file *copy)
{
    copy->cached = copy_content(evicts ? &file->durable : &file->cached);
    copy->reserved_bytes = file->reserved_bytes;
    for (size_t i = 0; i < file->unsynced.count; i++) {
        if (evicts)
            apply(&copy->cached, file->unsynced.items[i]);
        list_change(copy, file->unsynced.items[i]);
    }
}

struct sim_file *sim_file_crash(const struct sim_file *file, enum sim_crash crash,
                                struct sim_odds odds)
{
    struct sim_file *copy = sim_allocate(sizeof *copy);
    copy->durable = copy_content(&file->durable);
    if (crash == SIM_KILL || crash == SIM_KILL_EVICT) {
        copy_after_kill(file, crash == SIM_KILL_EVICT, copy);
        return copy;
    }
    for (size_t i = 0; crash == SIM_POWER_CUT && i < file->unsynced.count; i++)
        apply_by_odds(&copy->durable, file->unsynced.items[i], odds);
    cut(&copy->durable, copy->durable.size_bytes);
    copy->cached = copy_content(&copy->durable);
    if (file->reserved_bytes > file->cached.size_bytes && file->unsynced.count == 0)
        copy->reserved_bytes = file->reserved_bytes;
    return copy;
}
