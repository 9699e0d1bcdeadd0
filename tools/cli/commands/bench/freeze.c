/* The one place where bench reaches inside the log. */
#include "cli/commands/bench/bench.h"

#include "log/state.h"

bool freeze_checkpoint(struct log *log, lsn_t checkpoint)
{
    mutex_lock(&log->space.mutex);
    if (log_checkpoint(log) == checkpoint)
        return true;
    mutex_unlock(&log->space.mutex);
    return false;
}
