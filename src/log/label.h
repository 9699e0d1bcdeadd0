/* The label that says what a file is and whose. Its layout is the same in every version, so that a
 * newer file can be told from a damaged one.
 */
#ifndef LOG_LABEL_H
#define LOG_LABEL_H

#include "base/crc.h"
#include "log/log.h"

enum { MAGIC_BYTES = 8 };

struct label {
    char magic[MAGIC_BYTES];
    struct heap_identity identity;
    uint32_t version;
    crc_t crc;
};

struct label label_make(const char *magic, const struct heap_identity *identity);
bool label_is_intact(const struct label *label, const char *magic);

/* SH_CORRUPT or SH_VERSION, naming the file. A NULL identity accepts any heap. */
sh_status label_check(const struct label *label, const char *magic,
                      const struct heap_identity *identity, const struct file *file);

#endif
