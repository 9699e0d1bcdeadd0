/* Makes and checks the labels of the control file, the segments and the archive. */
#include "log/label.h"

#include <string.h>

static crc_t checksum(const struct label *label)
{
    return crc_extend(0, label, offsetof(struct label, crc));
}

struct label label_make(const char *magic, const struct heap_identity *identity)
{
    struct label label = {.identity = *identity, .version = FORMAT_VERSION};
    memcpy(label.magic, magic, MAGIC_BYTES);
    label.crc = checksum(&label);
    return label;
}

bool label_is_intact(const struct label *label, const char *magic)
{
    return memcmp(label->magic, magic, MAGIC_BYTES) == 0 && label->crc == checksum(label);
}

sh_status label_check(const struct label *label, const char *magic,
                      const struct heap_identity *identity, const struct file *file)
{
    const char *path = file->dir->path;

    if (!label_is_intact(label, magic))
        return FAIL(SH_CORRUPT, "%s/%s: its header is missing or damaged; restore from a backup",
                    path, file->name);
    if (label->version > FORMAT_VERSION)
        return FAIL(SH_VERSION,
                    "%s/%s has format version %u, and this release reads up to %d; "
                    "use a newer release",
                    path, file->name, label->version, FORMAT_VERSION);
    if (identity && memcmp(&label->identity, identity, sizeof *identity) != 0)
        return FAIL(SH_CORRUPT, "%s/%s belongs to another heap than %s/control", path, file->name,
                    path);
    return SH_OK;
}
