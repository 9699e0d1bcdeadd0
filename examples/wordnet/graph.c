/* The graph's types, and the upkeep of its index. */
#include "graph.h"

#include <ctype.h>
#include <string.h>

static const sh_field wordnet_fields[] = {
    SH_FIELD(struct wordnet, synsets),
    SH_FIELD(struct wordnet, index),
};
static const sh_field synset_fields[] = {
    SH_FIELD(struct synset, number),         SH_FIELD(struct synset, offset),
    SH_FIELD(struct synset, part_of_speech), SH_FIELD(struct synset, gloss),
    SH_FIELD(struct synset, words),          SH_FIELD(struct synset, pointers),
};
static const sh_field pointer_fields[] = {
    SH_FIELD(struct pointer, target),
    SH_FIELD(struct pointer, symbol),
    SH_FIELD(struct pointer, source_word),
    SH_FIELD(struct pointer, target_word),
};

const sh_type wordnet_type = SH_IMMUTABLE_TYPE("wordnet.root", struct wordnet, wordnet_fields);
const sh_type synset_type = SH_TYPE("wordnet.synset", struct synset, synset_fields);
const sh_type pointer_type = SH_IMMUTABLE_TYPE("wordnet.pointer", struct pointer, pointer_fields);

struct key {
    size_t length;
    char bytes[SH_KEY_MAX_BYTES];
};

static sh_status make_key(const char *word, struct key *key)
{
    key->length = strlen(word);
    if (key->length == 0 || key->length > sizeof key->bytes)
        return EXAMPLE_FAIL(SH_INVALID, "a word has 1 to %zu bytes", sizeof key->bytes);
    for (size_t i = 0; i < key->length; i++)
        key->bytes[i] = (char)(word[i] == '_' ? ' ' : tolower((unsigned char)word[i]));
    return SH_OK;
}

static sh_status look_up(sh_txn *txn, sh_ref index, const struct key *key, struct senses *senses)
{
    sh_ref array;
    sh_map_get(txn, index, key->bytes, key->length, &array); /* null if the key is missing */
    senses->synsets = sh_read(txn, &sh_ref_type, array);
    senses->count = senses->synsets ? sh_count(txn, array) : 0;
    return sh_txn_status(txn);
}

sh_status senses_find(sh_txn *txn, const struct wordnet *wordnet, const char *word,
                      struct senses *senses)
{
    struct key key;
    TRY(make_key(word, &key));
    return look_up(txn, wordnet->index, &key, senses);
}

sh_status senses_require(sh_txn *txn, const struct wordnet *wordnet, const char *word,
                         struct senses *senses)
{
    TRY(senses_find(txn, wordnet, word, senses));
    return senses->count ? SH_OK : EXAMPLE_FAIL(SH_NOT_FOUND, "\"%s\" is not in WordNet", word);
}

/* Most words have one sense, so the array is exact, and a longer one replaces it. */
static sh_status index_word(sh_txn *txn, sh_ref index, const char *word, sh_ref synset)
{
    struct key key;
    struct senses known;
    TRY(make_key(word, &key));
    TRY(look_up(txn, index, &key, &known));
    if (known.count > 0 && sh_same(txn, known.synsets[known.count - 1], synset))
        return SH_OK; /* two spellings in one synset, such as "Earth" and "earth" */

    sh_ref array;
    sh_ref *synsets = sh_new(txn, &sh_ref_type, known.count + 1, &array);
    if (!synsets)
        return sh_txn_status(txn);
    for (size_t i = 0; i < known.count; i++)
        synsets[i] = known.synsets[i];
    synsets[known.count] = synset;
    return sh_map_put(txn, index, key.bytes, key.length, array);
}

sh_status synset_new(sh_txn *txn, const struct wordnet *wordnet, const struct data_synset *source,
                     const char *const *words, sh_ref *ref)
{
    size_t number;
    sh_vector_count(txn, wordnet->synsets, &number);
    struct synset *synset = sh_new(txn, &synset_type, 1, ref);
    sh_ref *strings = synset ? sh_new(txn, &sh_ref_type, source->word_count, &synset->words) : NULL;
    if (!strings)
        return sh_txn_status(txn);

    synset->number = (uint32_t)number;
    synset->offset = source->offset;
    synset->part_of_speech = source->part_of_speech;
    sh_new_string(txn, source->gloss, &synset->gloss);
    for (size_t i = 0; i < source->word_count; i++) {
        sh_new_string(txn, words[i], &strings[i]);
        TRY(index_word(txn, wordnet->index, words[i], *ref));
    }
    return sh_vector_push(txn, wordnet->synsets, *ref);
}

sh_status wordnet_read(sh_txn *txn, struct wordnet *wordnet)
{
    sh_ref ref;
    sh_root_get(txn, SH_STABLE, WORDNET_ROOT, &ref);
    const struct wordnet *found = sh_read(txn, &wordnet_type, ref);
    REQUIRE(txn, found, "this heap holds no WordNet; run \"wordnet load\" first");
    *wordnet = *found;
    return SH_OK;
}
