/* Splits the data files in place. A line, with its optional parts in brackets, is
 *
 *   offset topic type count {word id} count {symbol offset type words} [frames] | gloss
 */
#include "parse.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum { FILE_MAX_BYTES = 100000000, OFFSET_DIGITS = 8 }; /* an offset has eight digits */

static const char *const file_names[DATA_FILE_COUNT] = {"data.noun", "data.verb", "data.adj",
                                                        "data.adv"};

/* Once something is wrong it stays so, and the line is judged at its end. */
struct line {
    char *rest;
    const char *problem;
};

static void expect(struct line *line, bool condition, const char *problem)
{
    if (!condition && !line->problem)
        line->problem = problem;
}

static char *take_field(struct line *line)
{
    char *field = line->rest;
    line->rest += strcspn(field, " ");
    expect(line, line->rest != field, "a field is missing");
    if (*line->rest)
        *line->rest++ = '\0';
    return field;
}

static uint32_t take_number(struct line *line, size_t digits, int base)
{
    const char *field = take_field(line);
    const char *allowed = base == 16 ? "0123456789abcdef" : "0123456789";
    expect(line, strlen(field) == digits && strspn(field, allowed) == digits, "a bad number");
    return line->problem ? 0 : (uint32_t)strtoul(field, NULL, base);
}

static char take_part_of_speech(struct line *line)
{
    const char *field = take_field(line);
    expect(line, strlen(field) == 1 && strchr("nvasr", *field), "a bad part of speech");
    return *field;
}

/* Satellite adjectives, type s, share the adjectives' file. */
static uint64_t synset_id(char part_of_speech, uint32_t offset)
{
    const char letter[] = {(char)(part_of_speech == 's' ? 'a' : part_of_speech), '\0'};
    return (uint64_t)strcspn("nvar", letter) << 32 | offset;
}

/* Makes room for one more element, by doubling whenever count is a power of two. */
static void *grow(struct line *line, void *array, size_t count, size_t element_bytes)
{
    if (line->problem || (count & (count - 1)) != 0)
        return array;
    void *larger = reallocarray(array, count ? 2 * count : 1, element_bytes);
    expect(line, larger != NULL, "out of memory");
    return larger ? larger : array;
}

static void take_word(struct line *line, struct data *data)
{
    char *word = take_field(line);
    word[strcspn(word, "(")] = '\0'; /* an adjective's position, as in galore(ip) */
    for (char *at = strchr(word, '_'); at; at = strchr(at, '_'))
        *at = ' ';
    expect(line, *word && strlen(word) <= SH_KEY_MAX_BYTES, "a word is empty or too long");
    take_number(line, 1, 16);

    data->words = grow(line, data->words, data->word_count, sizeof *data->words);
    if (!line->problem)
        data->words[data->word_count++] = word;
}

static void take_pointer(struct line *line, struct data *data)
{
    struct data_pointer pointer = {0};
    const char *symbol = take_field(line);
    expect(line, snprintf(pointer.symbol, SYMBOL_BYTES, "%s", symbol) < SYMBOL_BYTES,
           "a bad pointer symbol");
    const uint32_t offset = take_number(line, OFFSET_DIGITS, 10);
    pointer.target_id = synset_id(take_part_of_speech(line), offset);
    const uint32_t words = take_number(line, 4, 16);
    pointer.source_word = (uint8_t)(words >> 8);
    pointer.target_word = (uint8_t)words;

    data->pointers = grow(line, data->pointers, data->pointer_count, sizeof *data->pointers);
    if (!line->problem)
        data->pointers[data->pointer_count++] = pointer;
}

static const char *take_gloss(struct line *line)
{
    char *bar = strstr(line->rest, "| ");
    expect(line, bar != NULL, "the gloss is missing");
    if (!bar)
        return "";
    char *gloss = bar + 2;
    for (char *end = gloss + strlen(gloss); end > gloss && end[-1] == ' '; end--)
        end[-1] = '\0';
    return gloss;
}

static void take_synset(struct line *line, struct data *data)
{
    expect(line, is_plain_text(line->rest), "a control character");
    struct data_synset synset = {.first_word = data->word_count,
                                 .first_pointer = data->pointer_count};
    synset.offset = take_number(line, OFFSET_DIGITS, 10);
    take_number(line, 2, 10);
    synset.part_of_speech = take_part_of_speech(line);
    synset.id = synset_id(synset.part_of_speech, synset.offset);
    expect(line, data->synset_count == 0 || data->synsets[data->synset_count - 1].id < synset.id,
           "a synset is out of order");

    synset.word_count = take_number(line, 2, 16);
    expect(line, synset.word_count > 0, "a synset has no word");
    for (size_t i = 0; i < synset.word_count; i++)
        take_word(line, data);
    synset.pointer_count = take_number(line, 3, 10);
    for (size_t i = 0; i < synset.pointer_count; i++)
        take_pointer(line, data);
    synset.gloss = take_gloss(line);

    data->synsets = grow(line, data->synsets, data->synset_count, sizeof *data->synsets);
    if (!line->problem)
        data->synsets[data->synset_count++] = synset;
}

static sh_status read_stream(FILE *file, const char *path, char **text)
{
    struct stat info;
    if (fstat(fileno(file), &info) != 0 || !S_ISREG(info.st_mode) || info.st_size > FILE_MAX_BYTES)
        return EXAMPLE_FAIL(SH_INVALID, "%s is not a WordNet data file", path);
    const size_t size_bytes = (size_t)info.st_size;
    *text = calloc(size_bytes + 1, 1);
    if (!*text)
        return EXAMPLE_FAIL(SH_NO_MEMORY, "out of memory");
    if (fread(*text, 1, size_bytes, file) != size_bytes)
        return EXAMPLE_FAIL(SH_IO, "cannot read %s", path);
    if (strlen(*text) != size_bytes)
        return EXAMPLE_FAIL(SH_INVALID, "%s is not text", path);
    return SH_OK;
}

static sh_status read_text(const char *path, char **text)
{
    FILE *file = fopen(path, "r");
    if (!file)
        return EXAMPLE_FAIL(SH_IO, "cannot open %s: %s; install wordnet-base, or give --data=DIR",
                            path, strerror(errno));
    sh_status status = read_stream(file, path, text);
    fclose(file);
    return status;
}

static sh_status parse_text(struct data *data, const char *path, char *text)
{
    static const char byte_order_mark[] = "\xef\xbb\xbf";
    if (strncmp(text, byte_order_mark, strlen(byte_order_mark)) == 0)
        text += strlen(byte_order_mark);
    for (size_t number = 1; text; number++) {
        struct line line = {.rest = strsep(&text, "\n")};
        const size_t length = strlen(line.rest);
        if (length > 0 && line.rest[length - 1] == '\r')
            line.rest[length - 1] = '\0';
        if (*line.rest != '\0' && *line.rest != ' ') /* the licence's lines are indented */
            take_synset(&line, data);
        if (line.problem)
            return EXAMPLE_FAIL(SH_INVALID, "%s:%zu: %s", path, number, line.problem);
    }
    return SH_OK;
}

static int compare_id(const void *key, const void *element)
{
    const uint64_t wanted = *(const uint64_t *)key;
    const uint64_t id = ((const struct data_synset *)element)->id;
    return (wanted > id) - (wanted < id);
}

static sh_status resolve_pointers(struct data *data, const char *dir)
{
    if (!data->synsets)
        return EXAMPLE_FAIL(SH_INVALID, "the data files in %s hold no synset", dir);
    for (size_t i = 0; i < data->pointer_count; i++) {
        struct data_pointer *pointer = &data->pointers[i];
        const struct data_synset *target = bsearch(&pointer->target_id, data->synsets,
                                                   data->synset_count, sizeof *target, compare_id);
        if (!target)
            return EXAMPLE_FAIL(SH_INVALID, "%s/%s lacks synset %08u, which a pointer names", dir,
                                file_names[pointer->target_id >> 32], (unsigned)pointer->target_id);
        pointer->target = (size_t)(target - data->synsets);
    }
    return SH_OK;
}

sh_status data_read(struct data *data, const char *dir)
{
    *data = (struct data){0};
    for (size_t i = 0; i < DATA_FILE_COUNT; i++) {
        char path[PATH_MAX];
        if (snprintf(path, sizeof path, "%s/%s", dir, file_names[i]) >= (int)sizeof path)
            return EXAMPLE_FAIL(SH_INVALID, "the data directory's name is too long");
        TRY(read_text(path, &data->texts[i]));
        TRY(parse_text(data, path, data->texts[i]));
    }
    return resolve_pointers(data, dir);
}

void data_free(struct data *data)
{
    for (size_t i = 0; i < DATA_FILE_COUNT; i++)
        free(data->texts[i]);
    free(data->synsets);
    free(data->words);
    free(data->pointers);
}
