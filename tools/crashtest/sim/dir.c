/* A simulated directory: the names that are seen, the names on disk, and the changes between them.
 *
 * ONE_NAME  A file has at most one name, so a create and a rename are the same change, and atomic.
 */
#include "crashtest/sim/state.h"

#include <stdlib.h>

static void add(struct sim_names *names, struct sim_name name)
{
    if (name.file)
        name.file->holders++;
    SIM_PUSH(names, name);
}

static void clear(struct sim_names *names)
{
    while (names->count > 0)
        sim_file_release(names->items[--names->count].file);
}

/* The change itself holds its file, so releasing the file's old name cannot free it. */
static void apply(struct sim_names *names, const struct sim_name *change)
{
    for (size_t i = names->count; i-- > 0;) {
        struct sim_name *name = &names->items[i];
        if (name->file == change->file || strcmp(name->text, change->text) == 0) {
            sim_file_release(name->file);
            *name = names->items[--names->count];
        }
    }
    if (change->file)
        add(names, *change);
}

struct sim_dir *sim_dir_new(struct sim *sim, const char *path)
{
    struct sim_dir *dir = sim_allocate(sizeof *dir);
    size_t path_bytes = strlen(path) + 1;
    dir->path = memcpy(sim_allocate(path_bytes), path, path_bytes);
    dir->next = sim->dirs;
    sim->dirs = dir;
    return dir;
}

void sim_dir_free(struct sim_dir *dir)
{
    struct sim_names *lists[] = {&dir->cached, &dir->durable, &dir->unsynced};
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        clear(lists[i]);
        free(lists[i]->items);
    }
    free(dir->path);
    free(dir);
}

struct sim_file *sim_dir_find(const struct sim_dir *dir, const char *name)
{
    for (size_t i = 0; i < dir->cached.count; i++)
        if (strcmp(dir->cached.items[i].text, name) == 0)
            return dir->cached.items[i].file;
    return NULL;
}

void sim_dir_set(struct sim_dir *dir, const char *name, struct sim_file *file)
{
    struct sim_name change = {.file = file};
    memcpy(change.text, name, strnlen(name, sizeof change.text - 1));
    add(&dir->unsynced, change);
    apply(&dir->cached, &change);
}

void sim_dir_sync(struct sim_dir *dir)
{
    for (size_t i = 0; i < dir->unsynced.count; i++)
        apply(&dir->durable, &dir->unsynced.items[i]);
    clear(&dir->unsynced);
}

static void forget_crash_copies(const struct sim_names *names)
{
    for (size_t i = 0; i < names->count; i++)
        if (names->items[i].file)
            names->items[i].file->crash_copy = NULL;
}

static void copy_names(const struct sim_names *names, enum sim_crash crash, struct chance *chance,
                       struct sim_names *copy)
{
    for (size_t i = 0; i < names->count; i++) {
        struct sim_name name = names->items[i];
        if (name.file && !name.file->crash_copy)
            name.file->crash_copy = sim_file_crash(name.file, crash, sim_odds_draw(chance));
        name.file = name.file ? name.file->crash_copy : NULL;
        add(copy, name);
    }
}

void sim_dir_crash(const struct sim_dir *dir, enum sim_crash crash, struct chance *chance,
                   struct sim_dir *copy)
{
    forget_crash_copies(&dir->durable);
    forget_crash_copies(&dir->unsynced);
    copy_names(&dir->durable, crash, chance, &copy->durable);
    copy_names(&dir->unsynced, crash, chance, &copy->unsynced);
    if (crash == SIM_KILL || crash == SIM_KILL_EVICT) {
        copy_names(&dir->cached, crash, chance, &copy->cached);
        copy->is_durable = dir->is_durable;
        return;
    }

    unsigned kept_percent = crash == SIM_POWER_CUT ? sim_odds_draw(chance).kept_percent : 0;
    for (size_t i = 0; i < copy->unsynced.count; i++)
        if (chance_percent(chance, kept_percent))
            apply(&copy->durable, &copy->unsynced.items[i]);
    clear(&copy->unsynced);
    for (size_t i = 0; i < copy->durable.count; i++)
        add(&copy->cached, copy->durable.items[i]);
    copy->is_durable = true;
}
