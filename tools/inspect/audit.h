/* Verifies a heap's files as they lie on disk, and goes on after each fault. */
#ifndef INSPECT_AUDIT_H
#define INSPECT_AUDIT_H

#include "base/alloc.h"
#include "inspect/raw_read.h"
#include "pager/page_file.h"

struct analysis;

/* A fault is damage. A note reports something that a crash normally leaves, or a limit of the audit
 * itself. */
enum finding_kind { FINDING_FAULT, FINDING_NOTE };

struct finding {
    enum finding_kind kind;
    struct spot spot;
    const char *object; /* or NULL */
    const char *message;
};

static inline const char *finding_name(const struct finding *finding)
{
    return finding->kind == FINDING_FAULT ? "fault" : "note";
}

#define NO_BIT UINT64_MAX

struct damaged_page {
    uint64_t file;
    page_t page;
    struct page_facts facts;
    uint64_t bit; /* in the file: the one whose flip explains the checksum, or NO_BIT */
    int error;    /* the errno, if the disk refuses to read it */
};

/* The caller sets the first three members, and leaves the rest zero. */
struct audit {
    void (*report)(void *context, const struct finding *finding);
    void *context;
    const char *path; /* of the heap */

    struct log *log;
    uint64_t fault_count, record_count, page_count;
    uint64_t mendable_count; /* of the faults, those that any open for writing mends */
    lsn_t sound_end;         /* the first bad record that redo needs, or LSN_NONE */
    lsn_t tail_damage;       /* the bad record at which the log was taken to end, or LSN_NONE */

    /* These pages are counted as faults. The caller reports them with audit_report_page, since it
     * may first find out which objects they hold. */
    ARRAY_OF(struct damaged_page) damaged;
    struct table damaged_index; /* page_id_t to its place in damaged */
};

void audit_free(struct audit *audit);

/* Reports this thread's message. */
void audit_report(struct audit *audit, enum finding_kind kind, struct spot spot,
                  const char *object);

/* The steps of an audit, in order. A step reports the damage that it finds, and fails only if the
 * audit cannot go on. */
sh_status audit_control(struct audit *audit, const struct dir *dir);
void audit_on_damage(void *context, const char *file, lsn_t lsn); /* a damage_listener's */

/* Also adds each logged type to the catalog, so that types logged after a damaged record are known.
 */
sh_status audit_log(struct audit *audit, struct log *log, struct catalog *types);

/* Also amends the analysis, so that redo accepts the pages and files that were found damaged. */
sh_status audit_pages(struct audit *audit, struct pager *pager, struct analysis *analysis);

struct spot audit_log_spot(const struct audit *audit, lsn_t lsn);

/* True if the page's own bytes are right, and only its checksum is not. */
static inline bool is_only_in_checksum(const struct damaged_page *damaged)
{
    return damaged->bit / 8 < damaged->facts.offset;
}

/* The index of the page in audit->damaged, or NULL if the page is sound. */
const uint64_t *audit_find_page(const struct audit *audit, uint64_t file, page_t page);

/* Reports one of the pages in audit->damaged. remark ends the message, and object may be NULL. */
void audit_report_page(const struct audit *audit, const struct damaged_page *damaged,
                       const char *object, const char *remark);

#endif
