/* Extends a backup's log with the archive's records, up to a recovery target. */
#ifndef BACKUP_ROLL_FORWARD_H
#define BACKUP_ROLL_FORWARD_H

#include "backup/log_copy.h"

/* Where a restore stops. All zero is the end of the archive. At most one of the first three is set.
 */
struct recovery_target {
    lsn_t before_lsn;    /* leaves out the records from this one on */
    txn_id_t before_txn; /* leaves out this transaction's commit, and what follows */
    nanos_t until_wall;  /* stops at the first record that was written later */
    bool names_timeline; /* needed only where the archive forks */
    timeline_id_t timeline;
};

/* log_copy already holds all of the backup's log. archive may be NULL. SH_INVALID means that the
 * target cannot be reached, and SH_CORRUPT names a file that is missing, damaged or foreign. A time
 * that is past the end of the archive is no failure, and leaves *reached false. */
sh_status roll_forward(struct log_copy *log_copy, const struct dir *archive,
                       const struct recovery_target *target, bool *reached);

#endif
