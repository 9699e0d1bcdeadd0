/* Puts right one flipped bit in the record at which the log seems to end. */
#ifndef LOG_BIT_REPAIR_H
#define LOG_BIT_REPAIR_H

#include "log/window.h"

/* If one flip makes a record of this epoch at lsn, every later read through the roster sees that
 * record. Writes nothing. */
sh_status bit_repair_record(struct window *window, lsn_t lsn, lsn_t bound, epoch_t epoch,
                            bool *mended);

#endif
