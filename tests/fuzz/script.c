/* Reads, mutates and applies edit scripts. */
#include "fuzz/script.h"

#include "fuzz/exercise.h"
#include "fuzz/specimen.h"
#include "heap/object.h"

#define EDITS_OFFSET offsetof(struct script, edits)

enum { HEAD_WORDS = 20 }; /* the most that a record's struct takes */

struct script script_read(const uint8_t *bytes, size_t size_bytes)
{
    struct script script = {0};
    size_bytes = min_u64(size_bytes, offsetof(struct script, edit_count));
    if (size_bytes > 0)
        memcpy(&script, bytes, size_bytes);
    script.edit_count = (max_u64(size_bytes, EDITS_OFFSET) - EDITS_OFFSET) / sizeof(struct edit);
    return script;
}

size_t script_bytes(const struct script *script)
{
    return EDITS_OFFSET + script->edit_count * sizeof(struct edit);
}

bool script_seed(size_t index, struct input_bytes *seed)
{
    struct script script = {.specimen = (uint8_t)(index % SPECIMEN_COUNT),
                            .manner = (uint8_t)(index / SPECIMEN_COUNT)};
    seed->size_bytes = script_bytes(&script);
    memcpy(seed->bytes, &script, seed->size_bytes);
    return script.manner < MANNER_COUNT;
}

/* Mostly small, or near a power of two, or the negative of one of those. */
static uint64_t draw_value(struct chance *chance)
{
    uint64_t near = (chance_below(chance, 7) - 3) * (chance_percent(chance, 50) ? 8 : 1);
    uint64_t power = UINT64_C(1) << chance_below(chance, 64);
    uint64_t choices[] = {0,
                          near,
                          near,
                          power + near,
                          near - power,
                          8 * chance_below(chance, 32 * KIB),
                          chance_next(chance) % power,
                          chance_next(chance)};
    return choices[chance_below(chance, COUNT_OF(choices))];
}

static struct edit draw_edit(struct chance *chance)
{
    uint64_t limit = chance_percent(chance, 50) ? EDIT_BORROW : EDIT_COUNT;
    struct edit edit = {.operation = (uint8_t)chance_below(chance, limit)};
    edit.kind = (uint8_t)chance_next(chance);
    edit.word = (uint16_t)chance_below(chance, chance_percent(chance, 75) ? HEAD_WORDS : 64 * KIB);
    edit.piece = (uint32_t)chance_next(chance);
    edit.value = edit.operation >= EDIT_FLIP ? chance_next(chance) : draw_value(chance);
    if (edit.operation == EDIT_SET_HALF || edit.operation == EDIT_SET_BYTE)
        edit.value ^= chance_next(chance) << 61;
    return edit;
}

void script_mutate(struct script *script, struct chance *chance)
{
    struct edit fresh = draw_edit(chance);
    struct edit *old = &script->edits[chance_below(chance, script->edit_count)];
    uint64_t choice = script->edit_count == 0 ? 0 : chance_below(chance, 10);
    if (choice == 2) { /* another field of the same piece */
        fresh.kind = old->kind;
        fresh.piece = old->piece;
    }
    if (choice <= 2 && script->edit_count < EDITS_MAX)
        script->edits[script->edit_count++] = fresh;
    else if (choice <= 5)
        *old = fresh;
    else if (choice == 6)
        *old = script->edits[--script->edit_count];
    else if (choice == 7)
        old->value = draw_value(chance);
    else if (choice == 8)
        script->manner = (uint8_t)chance_next(chance);
    else
        script->specimen = (uint8_t)chance_next(chance);
}

static uint64_t with_bits(uint64_t word, uint64_t mask, uint64_t shift, uint64_t value)
{
    return (word & ~(mask << shift)) | (value & mask) << shift;
}

void edit_word(const struct edit *edit, struct piece piece, struct piece other)
{
    size_t index = edit->word % piece.count;
    uint64_t *word = &piece.words[index];
    uint64_t value = edit->value;
    switch (edit->operation % EDIT_COUNT) {
    case EDIT_SET:
        *word = value;
        break;
    case EDIT_SET_HALF:
        *word = with_bits(*word, UINT32_MAX, 32 * (value >> 63), value);
        break;
    case EDIT_SET_BYTE:
        *word = with_bits(*word, UINT8_MAX, 8 * (value >> 61), value);
        break;
    case EDIT_SET_OFFSET:
        *word = with_bits(*word, SPACE_MAX_BYTES - 1, 0, value);
        break;
    case EDIT_ADD:
        *word += value;
        break;
    case EDIT_FLIP:
        *word ^= UINT64_C(1) << value % 64;
        break;
    default: /* the same field, as often as not */
        *word = other.words[(value >> 63 ? value >> 32 : index) % other.count];
    }
}
