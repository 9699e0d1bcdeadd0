/* Fills and empties the cache of bindings.
 *
 * REBIND  Between transactions, another description may come to live at the same address. So a
 *         description is compared again in each transaction, unless all of it is in memory that
 *         cannot change.
 */
#include "txn/table.h"

static bool is_constant_text(const struct constants *constants, const char *text)
{
    return constants_hold(constants, text, strlen(text) + 1);
}

static bool is_constant(const struct constants *constants, const sh_type *given)
{
    if (!constants_hold(constants, given, sizeof *given) ||
        !constants_hold(constants, given->fields, given->field_count * sizeof *given->fields) ||
        !is_constant_text(constants, given->name))
        return false;
    for (size_t i = 0; i < given->field_count; i++)
        if (!is_constant_text(constants, given->fields[i].name))
            return false;
    return true;
}

sh_status txn_bind_uncached(struct txn *txn, const sh_type *given, const struct type **type)
{
    if (!given)
        return FAIL(SH_INVALID, "the type is NULL");
    struct binding *binding = binding_of(&txn->bindings, given);
    *type = binding->type;
    if (!*type || !type_matches(*type, given))
        TRY(catalog_intern(&txn->heap->types, given, type));
    *binding = (struct binding){given, *type};
    if (!is_constant(&txn->table->constants, given))
        txn->bindings.temporary |= UINT64_C(1) << (binding - txn->bindings.items);
    return SH_OK;
}

void bindings_end_txn(struct bindings *bindings)
{
    for (; bindings->temporary; bindings->temporary &= bindings->temporary - 1)
        bindings->items[__builtin_ctzll(bindings->temporary)].given = NULL;
}
