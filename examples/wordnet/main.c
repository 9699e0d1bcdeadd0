/* WordNet in a heap: load it once, and later runs answer without reading the data files. */
#include "commands.h"

#include <string.h>

static const char usage[] =
    "usage: wordnet load DIR                   build the graph, in place of any earlier one\n"
    "       wordnet senses DIR WORD            the meanings of a word\n"
    "       wordnet hypernyms DIR WORD         what each meaning is a kind of, up to the top\n"
    "       wordnet path DIR WORD WORD         a shortest path from one word to another\n"
    "       wordnet add DIR WORD KIND GLOSS    add WORD under the first sense of KIND\n"
    "       wordnet verify DIR                 exit with 1 unless heap and data files agree\n\n"
    "  --data=DIR      the data files (/usr/share/wordnet, from wordnet-base)\n";

struct command {
    const char *name;
    sh_status (*body)(sh_txn *, void *);
    const char *heap_options;
    int operand_count;
    unsigned txn_flags;
    bool reads_data;
};

static const struct command commands[] = {
    {"load", wordnet_load, "", 0, 0, true},
    {"add", wordnet_add, "create=off", 3, 0, false},
    {"senses", wordnet_senses, "create=off,read-only=on", 1, SH_READ_ONLY, false},
    {"hypernyms", wordnet_hypernyms, "create=off,read-only=on", 1, SH_READ_ONLY, false},
    {"path", wordnet_path, "create=off,read-only=on", 2, SH_READ_ONLY, false},
    {"verify", wordnet_verify, "create=off,read-only=on", 0, SH_READ_ONLY, true},
};

struct invocation {
    const struct command *command;
    const char *data_dir;
    struct request request;
};

static sh_status perform(sh_heap *heap, void *arg)
{
    struct invocation *invocation = arg;
    const struct command *command = invocation->command;
    struct data *data = &invocation->request.data;
    if (command->reads_data)
        TRY(data_read(data, invocation->data_dir));
    TRY(sh_transact(heap, SH_LOCK_HEAP | command->txn_flags, command->body, &invocation->request));

    if (command->body == wordnet_load)
        printf("loaded %zu synsets, %zu words and %zu pointers\n", data->synset_count,
               data->word_count, data->pointer_count);
    if (command->body == wordnet_add)
        printf("added %s\n", invocation->request.operands[0]);
    return SH_OK;
}

static const struct command *find_command(const struct example *example)
{
    for (size_t i = 0; example->operand_count > 0 && i < sizeof commands / sizeof *commands; i++) {
        if (strcmp(example->operands[0], commands[i].name) != 0)
            continue;
        if (example->operand_count != 2 + commands[i].operand_count)
            example_misused(example, "wrong number of arguments");
        return &commands[i];
    }
    example_misused(example, "the commands are load, senses, hypernyms, path, add and verify");
}

int main(int argc, char **argv)
{
    struct invocation invocation = {.data_dir = "/usr/share/wordnet"};
    const struct flag flags[] = {{"--data", .text = &invocation.data_dir}, {0}};
    struct example example = {.name = "wordnet", .usage = usage, .flags = flags};
    example_parse(&example, argc, argv);
    invocation.command = find_command(&example);
    invocation.request.operands = example.operands + 2;

    int exit_status = example_run(&example, example.operands[1], invocation.command->heap_options,
                                  perform, &invocation);
    data_free(&invocation.request.data);
    return exit_status;
}
