/* Which records to show, and the walk over them. */
#ifndef INSPECT_LOG_SELECT_H
#define INSPECT_LOG_SELECT_H

#include "inspect/log/focus.h"

struct filter {
    lsn_t from, to;                      /* both included */
    uint64_t since_micros, until_micros; /* both included; 0 and UINT64_MAX if not given */
    uint32_t types;                      /* a bit for each record type */
    txn_id_t txn;                        /* 0 for any */
    object_id_t object;
    bool may_index;
};

struct selection {
    struct source *source;
    struct filter filter;
    struct focus focus;
    lsn_t stopped_at; /* where the damage is, after SH_CORRUPT */
    bool reached_end;
};

typedef sh_status (*record_visitor)(void *context, const struct record *record);

/* Visits the records that pass the filter, in order, up to any damage. */
sh_status select_records(struct selection *selection, record_visitor visit, void *context);

#endif
