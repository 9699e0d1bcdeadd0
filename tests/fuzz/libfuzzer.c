/* One libFuzzer program for every target. It leaves flags with two dashes to us:
 *
 *   --list         prints the targets' names
 *   --target=NAME  chooses one
 *   --seeds=DIR    first writes its seeds there
 */
#include "fuzz/fuzz.h"

#include <limits.h>
#include <stdlib.h>

int LLVMFuzzerInitialize(const int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size_bytes);
size_t LLVMFuzzerCustomMutator(uint8_t *bytes, size_t size_bytes, size_t max_bytes, unsigned seed);
size_t LLVMFuzzerMutate(uint8_t *bytes, size_t size_bytes, size_t max_bytes);

static const struct target *target;

static const char *flag(int argc, char **argv, const char *prefix)
{
    for (int i = 1; i < argc; i++)
        if (strncmp(argv[i], prefix, strlen(prefix)) == 0)
            return argv[i] + strlen(prefix);
    return NULL;
}

static void write_seeds(const char *dir)
{
    struct input_bytes seed;
    for (size_t i = 0; target->seed(i, &seed); i++) {
        char path[PATH_MAX];
        snprintf(path, sizeof path, "%s/seed-%zu", dir, i);
        FILE *file = fopen(path, "we");
        REQUIRE(file && fwrite(seed.bytes, 1, seed.size_bytes, file) == seed.size_bytes);
        REQUIRE(fclose(file) == 0);
    }
}

int LLVMFuzzerInitialize(const int *argc, char ***argv)
{
    const char *name = flag(*argc, *argv, "--target="), *seeds = flag(*argc, *argv, "--seeds=");
    for (size_t i = 0; name && target_at(i); i++)
        if (strcmp(name, target_at(i)->name) == 0)
            target = target_at(i);
    if (!target) {
        bool lists = flag(*argc, *argv, "--list") != NULL;
        if (!lists)
            fputs("choose one of these with --target=NAME:\n", stderr);
        for (size_t i = 0; target_at(i); i++)
            fprintf(lists ? stdout : stderr, "%s\n", target_at(i)->name);
        exit(lists ? 0 : 2);
    }
    if (seeds)
        write_seeds(seeds);
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size_bytes)
{
    (void)target->run(bytes, size_bytes);
    return 0;
}

/* libFuzzer's own mutations know what values were compared, but put a script's edits out of step.
 */
size_t LLVMFuzzerCustomMutator(uint8_t *bytes, size_t size_bytes, size_t max_bytes, unsigned seed)
{
    struct chance chance = {seed};
    if (!target->takes_scripts)
        return LLVMFuzzerMutate(bytes, size_bytes, max_bytes);
    if (size_bytes > 0 && chance_percent(&chance, 15))
        return LLVMFuzzerMutate(bytes, size_bytes, size_bytes);
    return mutate(target, bytes, size_bytes, max_bytes, &chance);
}
