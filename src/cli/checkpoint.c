/* stableheap checkpoint */
#include "cli/existing.h"

static enum exit_code run(const struct invocation *call)
{
    sh_heap *heap;
    sh_status status = existing_heap_open(call, call->operands[0], TO_WRITE, &heap);
    if (status == SH_OK)
        status = existing_heap_close(heap, sh_checkpoint(heap));
    return report_status(status);
}

const struct command checkpoint_command = {
    .name = "checkpoint",
    .summary = "take a checkpoint, and free the log before it",
    .operands = "DIR",
    .help = "Writes out every changed page, so that the next open has nothing to redo.\n",
    .example = "  stableheap checkpoint bank.heap\n",
    .run = run,
};
