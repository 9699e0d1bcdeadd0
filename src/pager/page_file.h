/* Reading and writing the pages of a file, and their checksums. page_file.c has the format. */
#ifndef PAGER_PAGE_FILE_H
#define PAGER_PAGE_FILE_H

#include "base/crc.h"
#include "pager/pager.h"

enum page_verdict { PAGE_SOUND, PAGE_BLANK, PAGE_DAMAGED };

void page_file_name(uint64_t number, char name[FILE_NAME_BYTES]);
bool page_file_number(const char *name, uint64_t *number);

/* Opens a file that the log knows of, and checks it against file->synced. pages is what analysis
 * found, or NULL outside recovery. */
sh_status page_file_open(struct paged_file *file, const struct dirty_pages *pages);
sh_status page_file_create(struct paged_file *file);

/* SH_CORRUPT or SH_VERSION if the named file has the header of another heap or release. */
sh_status page_file_check_owner(const struct pager *pager, const char *name);

/* The size of a file that holds this many pages. */
uint64_t page_file_bytes(page_t pages);

crc_t page_crc(const struct paged_file *file, page_t page, const uint8_t *image);

sh_status page_file_read(const struct paged_file *file, page_t page, uint8_t *to,
                         enum page_verdict *verdict);

/* Where a page and its checksum lie in the file, and both values of that checksum. */
struct page_facts {
    uint64_t offset, sum_offset;
    uint64_t stored, computed;
};

sh_status page_file_facts(const struct paged_file *file, page_t page, const uint8_t *image,
                          struct page_facts *facts);

/* Returns SH_CORRUPT for a page that was read and is not sound, with a message that gives its file,
 * its offset and both checksums. */
sh_status page_file_fault(const struct paged_file *file, page_t page, const uint8_t *image);

/* SH_CORRUPT unless the image that redo has rebuilt of a torn page has the checksum that its write
 * logged. */
sh_status page_file_check_repaired(const struct paged_file *file, page_t page, const uint8_t *image,
                                   crc_t logged);

/* crcs holds page_crc of each image. */
sh_status page_file_write(const struct paged_file *file, page_t first, size_t count,
                          const uint8_t *images, const crc_t *crcs);

/* Stamps the header, and makes the file and its name durable. */
sh_status page_file_sync(struct paged_file *file, lsn_t stamp);

#endif
