/* Corrects one flipped bit in the record at which the log seems to end. See bit_repair.c. */
#ifndef LOG_BIT_REPAIR_H
#define LOG_BIT_REPAIR_H

#include "log/window.h"

/* Sets *repaired if flipping one bit makes a whole record of this epoch at lsn. Every later read
 * through the segment table then sees that record. Writes nothing to disk. */
sh_status bit_repair_record(struct window *window, lsn_t lsn, lsn_t bound, epoch_t epoch,
                            bool *repaired);

#endif
