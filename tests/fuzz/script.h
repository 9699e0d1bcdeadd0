/* The input of a target that reads a heap's files: which sound heap to start from, and a few edits.
 *
 * A heap's files take a megabyte, and nearly any change to their bytes stops at a checksum. A
 * script is a few dozen bytes, and the target makes the checksums right again. Any bytes are a
 * script.
 */
#ifndef TESTS_FUZZ_SCRIPT_H
#define TESTS_FUZZ_SCRIPT_H

#include "fuzz/fuzz.h"

enum { EDITS_MAX = 8 };

enum operation {
    EDIT_SET,
    EDIT_SET_HALF,   /* the value's top bit chooses which */
    EDIT_SET_BYTE,   /* the value's top three bits choose which */
    EDIT_SET_OFFSET, /* of a reference, which keeps its space */
    EDIT_ADD,
    EDIT_FLIP,
    EDIT_BORROW, /* the word of another piece */
    /* The rest are for log records. Elsewhere they borrow. */
    EDIT_RETYPE,
    EDIT_REPEAT, /* a copy goes at the log's end */
    EDIT_BLANK,
    EDIT_RESIZE, /* the log ends with it */
    EDIT_COUNT
};

/* A piece is a record, a header or a stretch of a page. Every number wraps around. */
struct edit {
    uint8_t operation;
    uint8_t kind; /* a record's type */
    uint16_t word;
    uint32_t piece; /* records count from the last of their type */
    uint64_t value;
};

struct script {
    uint8_t specimen;
    uint8_t manner; /* see exercise.h */
    uint8_t unused[6];
    struct edit edits[EDITS_MAX];
    size_t edit_count; /* follows from the input's size */
};

struct script script_read(const uint8_t *bytes, size_t size_bytes);
size_t script_bytes(const struct script *script);
void script_mutate(struct script *script, struct chance *chance);

/* Each specimen, unchanged, in a few manners. */
bool script_seed(size_t index, struct input_bytes *seed);

struct piece {
    uint64_t *words;
    size_t count;
};

/* other is the piece that the edit's value chooses. */
void edit_word(const struct edit *edit, struct piece piece, struct piece other);

#endif
