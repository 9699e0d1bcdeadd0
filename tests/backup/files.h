/* Looking at, copying and damaging the files of heaps and archives. Texts last until the test ends.
 */
#ifndef TESTS_BACKUP_FILES_H
#define TESTS_BACKUP_FILES_H

#include <stddef.h>
#include <stdint.h>

const char *text_of(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* The paths in a directory whose names match a shell pattern, in order. */
size_t files_count(const char *dir, const char *pattern);
const char *files_nth(const char *dir, const char *pattern, size_t index);

uint64_t files_size(const char *path);
void files_flip_bit(const char *path, uint64_t offset);
void files_copy(const char *from, const char *to);
void files_copy_dir(const char *from, const char *to);

/* Changes if any name or byte in the directory does. */
uint32_t files_digest(const char *dir);

#endif
