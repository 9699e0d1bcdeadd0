/* WordNet's four data files, read into ordinary memory. The format is that of wndb(5WN). */
#ifndef EXAMPLES_WORDNET_PARSE_H
#define EXAMPLES_WORDNET_PARSE_H

#include "../example.h"

enum { DATA_FILE_COUNT = 4, SYMBOL_BYTES = 3 };

struct data_pointer {
    char symbol[SYMBOL_BYTES];
    uint8_t source_word, target_word; /* counted from 1; 0 is the whole synset */
    uint64_t target_id;
    size_t target; /* an index into the synsets */
};

struct data_synset {
    uint64_t id; /* the file's number, then the offset in it: ascending */
    uint32_t offset;
    char part_of_speech;
    const char *gloss;
    size_t first_word, word_count;
    size_t first_pointer, pointer_count;
};

struct data {
    char *texts[DATA_FILE_COUNT]; /* every string points into these */
    struct data_synset *synsets;
    const char **words;
    struct data_pointer *pointers;
    size_t synset_count, word_count, pointer_count;
};

/* Call data_free whatever this returns. */
sh_status data_read(struct data *data, const char *dir);
void data_free(struct data *data);

#endif
