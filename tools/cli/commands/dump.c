/* stableheap dump */
#include "cli/dump_format/graph.h"
#include "cli/text/output.h"
#include "inspect/audit.h"

#include <inttypes.h>

enum { DEFAULT_DOT_OBJECTS = 200 };

static void complain_of_finding(void *context, const struct finding *finding)
{
    (void)context;
    const char *kind = finding_name(finding);
    if (finding->kind == FINDING_FAULT)
        output_set_fault_status();
    if (finding->spot.file[0])
        complain("%s: %s, offset %" PRIu64 ": %s", kind, finding->spot.file, finding->spot.offset,
                 finding->message);
    else
        complain("%s: %s", kind, finding->message);
}

/* Lists the losses that cannot be traced to any one object. */
static sh_status list_general_losses(struct graph *graph, const struct audit *audit)
{
    const struct space *from = graph->inspection.heap->from;
    bool taints_copies = false;
    for (size_t i = 0; i < audit->damaged.count; i++) {
        audit_report_page(audit, &audit->damaged.items[i], NULL, "");
        taints_copies |= from && audit->damaged.items[i].file == from->pages->number;
    }
    if (taints_copies) {
        status_describe("from-space is damaged, so objects that were copied since the last "
                        "checkpoint may hold wrong values");
        TRY(graph_add_loss(graph));
    }
    if (audit->sound_end != LSN_NONE) {
        status_describe("commits from LSN %" PRIu64 " on, wholly or in part", audit->sound_end);
        TRY(graph_add_loss(graph));
    }
    if (graph->inspection.is_partial) {
        status_describe("recovery did not finish: commits may be missing, and work that never "
                        "committed may show");
        TRY(graph_add_loss(graph));
    }
    return SH_OK;
}

static sh_status dump(struct graph *graph, uint64_t object_limit)
{
    const struct inspection *inspection = &graph->inspection;
    TRY(inspection_open(&graph->inspection, graph->call->operands[0], graph->call->options));
    if (inspection->audit)
        TRY(list_general_losses(graph, inspection->audit));
    else
        TRY(graph_roots(graph, NULL, NULL)); /* a mistyped root fails before any output */
    for (size_t i = 0; i < inspection->prepared.count; i++)
        complain("prepared transaction \"%s\" is in doubt, and its changes are left out",
                 inspection->prepared.items[i].name);
    return flag_given(graph->call, "dot") ? dump_dot(graph, object_limit) : dump_lines(graph);
}

static enum exit_code run(const struct invocation *call)
{
    bool draws = flag_given(call, "dot"), salvages = flag_given(call, "salvage");
    uint64_t object_limit = DEFAULT_DOT_OBJECTS;
    if (flag_number(call, "limit", &object_limit) != SH_OK)
        return report_usage(call);
    if (draws && (salvages || call->json))
        return USAGE(call, "--dot goes with neither --salvage nor --json");
    if (!draws && flag_given(call, "limit"))
        return USAGE(call, "--limit is for --dot; a dump is always whole");

    struct audit audit = {.report = complain_of_finding, .path = call->operands[0]};
    struct graph graph = {.call = call,
                          .salvages = salvages,
                          .inspection = {.audit = salvages ? &audit : NULL,
                                         .hides_prepared = true,
                                         .shuns_damage = salvages}};
    sh_status status = dump(&graph, object_limit);
    report_status(status);
    if (status == SH_CORRUPT && !salvages)
        complain("the dump is not whole; --salvage rescues what can be read");
    bool is_damaged = audit.fault_count > 0 || graph.losses.count > 0;
    if (status == SH_OK && is_damaged)
        complain("rescued %s object%s, and listed %s loss%s", human_count(graph.queue.count).text,
                 plural(graph.queue.count), human_count(graph.losses.count).text,
                 graph.losses.count == 1 ? "" : "es");
    graph_free(&graph);
    audit_free(&audit);
    return status == SH_OK && !is_damaged ? EXIT_OK : EXIT_FAULT;
}

static const struct flag flags[] = {
    {"root", "NAME", "only what this root reaches; may be repeated"},
    {"salvage", NULL, "go past damage, and list what is lost"},
    {"dot", NULL, "draw for Graphviz instead"},
    {"limit", "N", "with --dot, the most objects to draw (default 200)"},
    {0},
};

const struct command dump_command = {
    .name = "dump",
    .summary = "write the reachable objects to standard output, as JSON Lines",
    .operands = "DIR",
    .help = "Writes what is committed, exactly, for \"stableheap load\" or for jq. Equal\n"
            "graphs give equal dumps. No file is changed. With --salvage, a damaged heap\n"
            "gives a dump that loads, and the exit status is 1.\n",
    .example = "  stableheap dump bank.heap > bank.jsonl\n"
               "  stableheap dump --dot --root=visits visits.heap | dot -Tsvg > visits.svg\n",
    .flags = flags,
    .options = READER_OPTIONS,
    .run = run,
};
