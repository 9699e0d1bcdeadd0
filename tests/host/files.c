#include "host/files.h"

#include "base/crc.h"
#include "support/test.h"

#include <stdlib.h>
#include <string.h>

static sh_status add_name(const char *name, void *context)
{
    struct listing *listing = context;
    CHECK(listing->count < LISTING_MAX);
    snprintf(listing->names[listing->count++], FILE_NAME_BYTES, "%s", name);
    return SH_OK;
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(a, b);
}

void files_list(const char *path, struct listing *listing)
{
    struct dir dir;
    listing->count = 0;
    CHECK_OK(dir_open(&dir, path, false));
    CHECK_OK(dir_list(&dir, add_name, listing));
    dir_close(&dir);
    qsort(listing->names, listing->count, FILE_NAME_BYTES, compare_names);
}

struct contents files_read(const char *path, const char *name)
{
    struct dir dir;
    struct file file;
    uint64_t size_bytes;
    CHECK_OK(dir_open(&dir, path, false));
    CHECK_OK(file_open(&file, &dir, name, FILE_READ));
    CHECK_OK(file_size(&file, &size_bytes));
    uint8_t *bytes = malloc(size_bytes + 1);
    CHECK(bytes);
    CHECK_OK(file_read(&file, 0, bytes, size_bytes, NULL));
    file_close(&file);
    dir_close(&dir);
    return (struct contents){bytes, size_bytes};
}

void files_write(const char *path, const char *name, struct contents contents)
{
    struct dir dir;
    struct file file;
    CHECK_OK(dir_open(&dir, path, true));
    CHECK_OK(file_open(&file, &dir, name, FILE_CREATE));
    CHECK_OK(file_write(&file, 0, contents.bytes, contents.size_bytes));
    CHECK_OK(file_truncate(&file, contents.size_bytes));
    file_close(&file);
    dir_close(&dir);
}

void files_remove(const char *path, const char *name)
{
    struct dir dir;
    CHECK_OK(dir_open(&dir, path, false));
    CHECK_OK(dir_remove(&dir, name));
    dir_close(&dir);
}

uint32_t files_fingerprint(const char *path)
{
    struct listing listing;
    crc_t crc = 0;
    files_list(path, &listing);
    for (size_t i = 0; i < listing.count; i++) {
        struct contents contents = files_read(path, listing.names[i]);
        crc = crc_extend(crc, listing.names[i], strlen(listing.names[i]));
        crc = crc_extend(crc, contents.bytes, contents.size_bytes);
        free(contents.bytes);
    }
    return crc;
}
