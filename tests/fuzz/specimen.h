/* Sound heaps on the simulated disk, which between them hold every kind of record and object. */
#ifndef TESTS_FUZZ_SPECIMEN_H
#define TESTS_FUZZ_SPECIMEN_H

#include "crashtest/sim/sim.h"
#include "fuzz/fuzz.h"
#include "log/control.h"

#define SPECIMEN_PATH "specimen"
#define SPECIMEN_OPTIONS "background=off,gc=manual,log-backend=file,lock-timeout=0"

enum specimen_kind {
    SPECIMEN_CLOSED,
    SPECIMEN_CRASHED,    /* with a transaction to undo, and one in doubt */
    SPECIMEN_COLLECTING, /* the same, with a checkpoint in the middle of a collection */
    SPECIMEN_FLIPPED,    /* in doubt through a whole collection, and a flip after the checkpoint */
    SPECIMEN_BACKUP,     /* taken during a collection */
    SPECIMEN_COUNT
};

enum { LIST_CELLS = 6, MAP_KEYS = 40, VECTOR_ITEMS = 1540, BLOB_BYTES = 17000, FAN_REFS = 4200 };

/* Roots: "list", "shapes" (a cell that was rewritten as a wide cell), "map", "small map", "vector",
 * "blob" (bytes), "fan" (references), "text", and cells "doubt", "loser" and "promoted". */
struct cell {
    int32_t value;
    float weight;
    sh_ref next;
};

struct wide_cell {
    sh_ref next, extra;
    int64_t value;
    double weight;
};

extern const sh_type cell_type, wide_cell_type;

/* The key of a map's entry. Gives its length. */
size_t specimen_key(unsigned number, char key[SH_KEY_MAX_BYTES]);

/* A copy of a specimen to damage. Its disk is the installed one until bench_close. */
struct bench {
    enum specimen_kind kind;
    struct sim *disk;
    struct dir dir;
    struct heap_identity identity;
    struct control_state control;
};

void bench_open(struct bench *bench, unsigned specimen);
void bench_close(struct bench *bench);

/* A bit for each type of record in a specimen's log. */
uint32_t specimen_record_types(unsigned specimen);

#endif
