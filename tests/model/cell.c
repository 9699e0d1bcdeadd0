/* Reads and writes elements in either shape, and compares them with the model. */
#include "model/cell.h"

#include <inttypes.h>

struct narrow_cell {
    int32_t id, value;
    sh_ref left, right;
    uint16_t dropped;
};

static const sh_field narrow_fields[] = {
    SH_FIELD(struct narrow_cell, id),      SH_FIELD(struct narrow_cell, value),
    SH_FIELD(struct narrow_cell, left),    SH_FIELD(struct narrow_cell, right),
    SH_FIELD(struct narrow_cell, dropped),
};
static const sh_field wide_fields[] = {
    SH_FIELD(struct cell, right), SH_FIELD(struct cell, value), SH_FIELD(struct cell, added),
    SH_FIELD(struct cell, left),  SH_FIELD(struct cell, id),
};

const sh_type *cell_type(bool frozen, bool wide)
{
    static const sh_type types[2][2] = {
        {SH_TYPE("cell", struct narrow_cell, narrow_fields),
         SH_TYPE("cell", struct cell, wide_fields)},
        {SH_IMMUTABLE_TYPE("frozen cell", struct narrow_cell, narrow_fields),
         SH_IMMUTABLE_TYPE("frozen cell", struct cell, wide_fields)}};
    return &types[frozen][wide];
}

size_t slot_count(const struct thing *thing)
{
    return thing->count < SLOTS ? thing->count : SLOTS;
}

size_t slot_index(const struct thing *thing, size_t slot)
{
    return thing->count <= SLOTS ? slot : slot * (thing->count - 1) / (SLOTS - 1);
}

struct cell cell_get(struct cells cells, size_t index)
{
    if (cells.wide)
        return ((const struct cell *)cells.bytes)[index - cells.first];
    struct narrow_cell narrow = ((const struct narrow_cell *)cells.bytes)[index - cells.first];
    return (struct cell){narrow.right, narrow.value, 0, narrow.left, narrow.id};
}

void cell_put(struct cells cells, size_t index, struct cell cell)
{
    if (cells.wide)
        ((struct cell *)cells.bytes)[index - cells.first] = cell;
    else
        ((struct narrow_cell *)cells.bytes)[index - cells.first] = (struct narrow_cell){
            (int32_t)cell.id, (int32_t)cell.value, cell.left, cell.right, UINT16_MAX};
}

static void check_cell(struct cells cells, size_t index, thing_id id, struct slot slot)
{
    struct cell cell = cell_get(cells, index);
    if (cell.id != id || cell.value != slot.value || cell.added != slot.added ||
        sh_is_null(cell.left) != (slot.left == 0) || sh_is_null(cell.right) != (slot.right == 0))
        FAIL_TEST("object %u[%zu] has id %" PRId64 ", value %" PRId64 ", added %" PRId64
                  ", links %#" PRIx64 " and %#" PRIx64 "; expected %u, %" PRId64 ", %" PRId64
                  ", objects %u and %u",
                  cells.id, index, cell.id, cell.value, cell.added, cell.left.bits, cell.right.bits,
                  id, slot.value, slot.added, slot.left, slot.right);
}

size_t cells_check(const struct model *model, struct cells cells, struct known found[2 * SLOTS])
{
    const struct thing *thing = &model->things[cells.id];
    size_t found_count = 0;
    size_t next = 0;
    for (size_t index = cells.first; index < cells.first + cells.count; index++) {
        while (slot_index(thing, next) < index)
            next++;
        if (slot_index(thing, next) != index) {
            check_cell(cells, index, 0, (struct slot){0});
            continue;
        }
        struct slot slot = thing->contents.slots[next];
        check_cell(cells, index, cells.id, slot);
        if (slot.left)
            found[found_count++] = (struct known){slot.left, cell_get(cells, index).left};
        if (slot.right)
            found[found_count++] = (struct known){slot.right, cell_get(cells, index).right};
    }
    return found_count;
}
