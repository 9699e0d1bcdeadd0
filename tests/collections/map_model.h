/* Random puts, deletes, gets and moves of a cursor, each checked against a model. */
#ifndef TESTS_COLLECTIONS_MAP_MODEL_H
#define TESTS_COLLECTIONS_MAP_MODEL_H

#include <stableheap.h>

void map_model_run(sh_area area);

#endif
