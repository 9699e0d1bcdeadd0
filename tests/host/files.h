/* The files of a directory, on whichever disk is installed. */
#ifndef TESTS_HOST_FILES_H
#define TESTS_HOST_FILES_H

#include "os/file.h"

enum { LISTING_MAX = 64 };

struct listing {
    char names[LISTING_MAX][FILE_NAME_BYTES]; /* sorted */
    size_t count;
};

struct contents {
    uint8_t *bytes; /* the caller frees them */
    size_t size_bytes;
};

void files_list(const char *path, struct listing *listing);
struct contents files_read(const char *path, const char *name);
void files_write(const char *path, const char *name, struct contents contents);
void files_remove(const char *path, const char *name);

/* A checksum of every name and every byte. */
uint32_t files_fingerprint(const char *path);

#endif
