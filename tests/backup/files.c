/* Plain system calls, so that none of this goes through the code under test. */
#include "backup/files.h"

#include "base/crc.h"
#include "support/test.h"

#include <fcntl.h>
#include <glob.h>
#include <stdarg.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { TEXTS_BYTES = 4 * 1024 * 1024, PIECE_BYTES = 64 * 1024 };

const char *text_of(const char *format, ...)
{
    static char texts[TEXTS_BYTES];
    static size_t used_bytes;
    char *text = texts + used_bytes;
    va_list args;

    va_start(args, format);
    used_bytes += (size_t)vsnprintf(text, TEXTS_BYTES - used_bytes, format, args) + 1;
    va_end(args);
    CHECK(used_bytes < TEXTS_BYTES);
    return text;
}

static glob_t match(const char *dir, const char *pattern)
{
    glob_t found = {0};
    int result = glob(text_of("%s/%s", dir, pattern), 0, NULL, &found);
    CHECK(result == 0 || result == GLOB_NOMATCH);
    return found;
}

size_t files_count(const char *dir, const char *pattern)
{
    glob_t found = match(dir, pattern);
    size_t count = found.gl_pathc;
    globfree(&found);
    return count;
}

const char *files_nth(const char *dir, const char *pattern, size_t index)
{
    glob_t found = match(dir, pattern);
    CHECK(index < found.gl_pathc);
    const char *path = text_of("%s", found.gl_pathv[index]);
    globfree(&found);
    return path;
}

uint64_t files_size(const char *path)
{
    struct stat facts;
    CHECK(stat(path, &facts) == 0);
    return (uint64_t)facts.st_size;
}

void files_flip_bit(const char *path, uint64_t offset)
{
    uint8_t byte;
    int fd = open(path, O_RDWR);
    CHECK(pread(fd, &byte, 1, (off_t)offset) == 1);
    byte ^= 0x10;
    CHECK(pwrite(fd, &byte, 1, (off_t)offset) == 1);
    close(fd);
}

void files_copy(const char *from, const char *to)
{
    char piece[PIECE_BYTES];
    int source = open(from, O_RDONLY), target = open(to, O_WRONLY | O_CREAT | O_TRUNC, 0600);
    CHECK(source >= 0 && target >= 0);
    for (ssize_t got; (got = read(source, piece, sizeof piece)) != 0;)
        CHECK(got > 0 && write(target, piece, (size_t)got) == got);
    close(source);
    close(target);
}

void files_copy_dir(const char *from, const char *to)
{
    CHECK(mkdir(to, 0700) == 0);
    for (size_t i = files_count(from, "*"); i-- > 0;) {
        const char *path = files_nth(from, "*", i);
        files_copy(path, text_of("%s%s", to, strrchr(path, '/')));
    }
}

uint32_t files_digest(const char *dir)
{
    char piece[PIECE_BYTES];
    crc_t crc = 0;
    for (size_t i = files_count(dir, "*"); i-- > 0;) {
        const char *path = files_nth(dir, "*", i);
        int fd = open(path, O_RDONLY);
        CHECK(fd >= 0);
        crc = crc_extend(crc, path, strlen(path));
        for (ssize_t got; (got = read(fd, piece, sizeof piece)) > 0;)
            crc = crc_extend(crc, piece, (size_t)got);
        close(fd);
    }
    return crc;
}
