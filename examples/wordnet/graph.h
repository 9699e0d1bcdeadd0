/* WordNet as it lives in the heap: synsets that refer to one another, and an index of words.
 *
 * A synset is one meaning, with the words that have it. The senses of a word are its synsets.
 */
#ifndef EXAMPLES_WORDNET_GRAPH_H
#define EXAMPLES_WORDNET_GRAPH_H

#include "parse.h"

#define WORDNET_ROOT "wordnet"

struct wordnet {
    sh_ref synsets; /* a vector: those of the data files in order, then the added ones */
    sh_ref index;   /* a map from a word in lower case to an array of references to its senses */
};

struct synset {
    uint32_t number; /* its place in the vector */
    uint32_t offset; /* in its data file; 0 for an added one */
    char part_of_speech;
    sh_ref gloss;    /* a string */
    sh_ref words;    /* an array of references to strings */
    sh_ref pointers; /* an array of struct pointer */
};

struct pointer {
    sh_ref target;
    char symbol[SYMBOL_BYTES];
    uint8_t source_word, target_word;
};

extern const sh_type wordnet_type, synset_type, pointer_type;

/* Fails, with advice, if the heap holds no WordNet. */
sh_status wordnet_read(sh_txn *txn, struct wordnet *wordnet);

/* Makes a synset with no pointers yet, and enters it in the vector and the index. */
sh_status synset_new(sh_txn *txn, const struct wordnet *wordnet, const struct data_synset *source,
                     const char *const *words, sh_ref *ref);

struct senses {
    const sh_ref *synsets;
    size_t count;
};

/* Ignores case, and takes '_' for a space. An unknown word has no senses. */
sh_status senses_find(sh_txn *txn, const struct wordnet *wordnet, const char *word,
                      struct senses *senses);

/* The same, but an unknown word is a failure. */
sh_status senses_require(sh_txn *txn, const struct wordnet *wordnet, const char *word,
                         struct senses *senses);

#endif
