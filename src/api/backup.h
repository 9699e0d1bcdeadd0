/* Backups, and restoring from one. */
#ifndef API_BACKUP_H
#define API_BACKUP_H

#include "backup/roll_forward.h"

/* Where a copy's log ends. */
struct copy_report {
    lsn_t end;
    timeline_id_t timeline;   /* that the last record belongs to */
    nanos_t last_commit_wall; /* 0 if none is in the copied log */
};

struct restore_report {
    struct copy_report log;
    bool reached_goal;
    uint64_t undone, prepared; /* transactions */
};

/* sh_backup, with a report. */
sh_status engine_backup(sh_heap *heap, const char *dir, struct copy_report *report);

/* Builds a heap in dir from a backup, and from options->archive if that is set. Only reads those
 * two. After a failure or a crash, dir does not open as a heap, and may be named again. */
sh_status engine_restore(const char *backup, const char *dir, const struct options *options,
                         const struct recovery_target *goal, struct restore_report *report);

static inline struct copy_report copy_report_of(const struct log_copy *log_copy)
{
    return (struct copy_report){log_copy->end.lsn, log_copy->timeline, log_copy->last_commit_wall};
}

#endif
