/* The steps. Between them they make every call that takes a transaction and an object. */
#include "growth/jobs.h"

#include <string.h>

static void make(sh_txn *txn, const struct objects *objects, size_t index)
{
    struct item item = {.value = (int64_t)index};
    sh_ref fresh;
    CHECK(sh_new(txn, &item_type, 1, &fresh));
    CHECK_OK(sh_new_string(txn, "text", &item.next));
    CHECK_OK(sh_store(txn, &item_type, fresh, 0, 1, &item));
    CHECK_OK(sh_store(txn, &item_type, objects->array, index, 1, &(struct item){.next = fresh}));
}

static void ask(sh_txn *txn, const struct objects *objects, size_t index)
{
    CHECK_EQUAL(1, sh_count(txn, objects->items[index]));
    CHECK(sh_is_type(txn, objects->type, objects->items[index]));
    CHECK(!sh_same(txn, objects->items[index], objects->array));
}

static void read_each(sh_txn *txn, const struct objects *objects, size_t index)
{
    CHECK(sh_read(txn, objects->type, objects->items[index]));
}

/* The first member of both shapes is a number. */
static void increment(sh_txn *txn, const sh_type *type, sh_ref item)
{
    int64_t *number = sh_write(txn, type, item);
    CHECK(number);
    ++*number;
}

static void write_each(sh_txn *txn, const struct objects *objects, size_t index)
{
    increment(txn, objects->type, objects->items[index]);
}

static void write_one(sh_txn *txn, const struct objects *objects, size_t index)
{
    (void)index;
    increment(txn, objects->type, objects->items[0]);
}

static void write_shapes_by_turns(sh_txn *txn, const struct objects *objects, size_t index)
{
    increment(txn, index % 2 ? &item_type : &wide_item_type, objects->items[0]);
}

static void store_number(sh_txn *txn, const sh_type *type, sh_ref ref, size_t element)
{
    CHECK_OK(sh_store(txn, type, ref, element, 1, &(struct wide_item){.added = 1}));
}

static void store_shapes_by_turns(sh_txn *txn, const struct objects *objects, size_t index)
{
    store_number(txn, index % 2 ? &item_type : &wide_item_type, objects->items[0], 0);
}

static void store_each(sh_txn *txn, const struct objects *objects, size_t index)
{
    store_number(txn, objects->type, objects->items[index], 0);
}

static void load_element(sh_txn *txn, const struct objects *objects, size_t index)
{
    struct wide_item item;
    CHECK_OK(sh_load(txn, objects->type, objects->array, index, 1, &item));
}

static void store_element(sh_txn *txn, const struct objects *objects, size_t index)
{
    store_number(txn, objects->type, objects->array, index);
}

/* The last step hands the whole list to a stable root. */
static void link_and_make_stable(sh_txn *txn, const struct objects *objects, size_t index)
{
    struct item *item = sh_write(txn, &item_type, objects->items[index]);
    CHECK(item);
    if (index + 1 < objects->count)
        item->next = objects->items[index + 1];
    else
        CHECK_OK(sh_root_set(txn, SH_STABLE, "list", objects->items[0]));
}

static void make_each_stable(sh_txn *txn, const struct objects *objects, size_t index)
{
    struct item item = {.next = objects->items[index]};
    CHECK_OK(sh_store(txn, &item_type, objects->array, index, 1, &item));
    if (index == 0)
        CHECK_OK(sh_root_set(txn, SH_STABLE, "array", objects->array));
}

static void use_handles(sh_txn *txn, const struct objects *objects, size_t index)
{
    sh_handle handle;
    sh_ref item;
    CHECK_OK(sh_handle_get(txn, objects->handles[index], &item));
    CHECK_OK(sh_handle_new(txn, item, &handle));
    if (index % 2)
        CHECK_OK(sh_handle_release(objects->heap, handle));
}

static void use_roots(sh_txn *txn, const struct objects *objects, size_t index)
{
    char name[32];
    snprintf(name, sizeof name, "root %zu", index);
    CHECK_OK(sh_root_set(txn, objects->area, name, objects->items[index]));
    CHECK(!sh_is_null(get_root(txn, objects->area, name)));
    size_t roots = 0;
    if (index + 1 == objects->count)
        CHECK_OK(sh_list_roots(txn, objects->area, count_name, &roots));
}

static void map_put(sh_txn *txn, const struct objects *objects, size_t index)
{
    uint64_t key = __builtin_bswap64(objects->count + index);
    CHECK_OK(sh_map_put(txn, objects->map, &key, sizeof key, objects->items[index]));
}

static void map_look(sh_txn *txn, const struct objects *objects, size_t index)
{
    uint64_t key = __builtin_bswap64(index);
    sh_cursor cursor;
    sh_ref value;
    size_t count;
    CHECK_OK(sh_map_get(txn, objects->map, &key, sizeof key, &value));
    CHECK_OK(sh_map_count(txn, objects->map, &count));
    CHECK_OK(sh_map_seek(txn, objects->map, &key, sizeof key, &cursor));
    CHECK_OK(sh_map_first(txn, objects->map, &cursor));
    CHECK_OK(sh_map_next(txn, &cursor));
    CHECK_OK(sh_map_last(txn, objects->map, &cursor));
    CHECK_OK(sh_map_previous(txn, &cursor));
}

static void map_delete(sh_txn *txn, const struct objects *objects, size_t index)
{
    uint64_t key = __builtin_bswap64(index);
    CHECK_OK(sh_map_delete(txn, objects->map, &key, sizeof key));
}

static void vector_push(sh_txn *txn, const struct objects *objects, size_t index)
{
    CHECK_OK(sh_vector_push(txn, objects->vector, objects->items[index]));
}

static void vector_change(sh_txn *txn, const struct objects *objects, size_t index)
{
    sh_ref value;
    size_t count;
    CHECK_OK(sh_vector_count(txn, objects->vector, &count));
    CHECK_OK(sh_vector_get(txn, objects->vector, index, &value));
    CHECK_OK(sh_vector_set(txn, objects->vector, count - 1 - index, value));
}

static void vector_pop(sh_txn *txn, const struct objects *objects, size_t index)
{
    sh_ref value;
    (void)index;
    CHECK_OK(sh_vector_pop(txn, objects->vector, &value));
}

/* clang-format off */
#define STEP(function, uses_shapes) {#function, function, uses_shapes}
/* clang-format on */

const struct step STEPS[] = {
    STEP(make, false),
    STEP(ask, true),
    STEP(read_each, true),
    STEP(write_each, true),
    STEP(write_one, true),
    STEP(write_shapes_by_turns, false),
    STEP(store_shapes_by_turns, false),
    STEP(store_each, true),
    STEP(load_element, true),
    STEP(store_element, true),
    STEP(link_and_make_stable, false),
    STEP(make_each_stable, false),
    STEP(use_handles, false),
    STEP(use_roots, false),
    STEP(map_put, false),
    STEP(map_look, false),
    STEP(map_delete, false),
    STEP(vector_push, false),
    STEP(vector_change, false),
    STEP(vector_pop, false),
};
const size_t STEP_COUNT = sizeof STEPS / sizeof *STEPS;

const struct step *step_named(const char *name)
{
    for (size_t i = 0; i < STEP_COUNT; i++)
        if (strcmp(STEPS[i].name, name) == 0)
            return &STEPS[i];
    FAIL_TEST("no step is named %s", name);
}
