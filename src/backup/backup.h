/* Backup and restore. Both build a copy of a heap from the pages of one checkpoint (page_copy.h)
 * and from enough log to make those pages consistent (log_copy.h). A restore extends that log from
 * the archive (roll_forward.h), and then runs an ordinary recovery on it. */
#ifndef BACKUP_BACKUP_H
#define BACKUP_BACKUP_H

#include "backup/roll_forward.h"
#include "checkpoint/checkpoint.h"
#include "gc/collector.h"

/* Where a copy's log ends. */
struct copy_report {
    lsn_t end;
    timeline_id_t timeline;   /* the one that the last record belongs to */
    nanos_t last_commit_wall; /* 0 if the copied log holds no commit */
};

struct restore_report {
    struct copy_report log;
    bool reached_target;       /* it stopped at the recovery target, not at the end of the log */
    uint64_t undone, prepared; /* transactions */
};

/* Copies an open heap into the directory at path. Commits, checkpoints and a collection that is
 * under way all go on meanwhile. Only the next flip has to wait. */
sh_status backup_run(struct pager *source, struct checkpointer *checkpointer,
                     struct collector *collector, const char *path, struct copy_report *report);

/* Recovers the copy at path, takes a checkpoint, and calls destination_publish. It is a callback
 * because opening a heap is the work of the layer above. */
typedef sh_status (*restore_recoverer)(const char *path, const struct options *options,
                                       struct restore_report *report);

/* Builds a heap at path. source belongs to a backup that is open read-only and has not been
 * recovered. The archive is options->archive, if that is set. */
sh_status restore_run(struct pager *source, const char *path, const struct options *options,
                      const struct recovery_target *target, restore_recoverer recover,
                      struct restore_report *report);

#endif
