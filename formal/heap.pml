/* The stable heap: a transaction, the collector, checkpoints and recovery, over pager.pml.
 *
 * The heap starts as two objects that name each other, A (the root) and B. The transaction makes A
 * name itself, which leaves B to its locals and its undo information, and may then clear B's slot.
 * Most inlines are named for the C function that they stand for. README.md has the invariants.
 */
#include "pager.pml"

/* A reference is a space, from 1, and one of its two places. An object is a cell and a slot. */
#define REF(s, place) (2 * (s) + (place))
#define SPACE(ref) ((ref) / 2)
#define PLACE(ref) ((ref) % 2)
#define PAGE(s) ((s) - 1)
#define CELL(ref) WORD(memory[PAGE(SPACE(ref))], 2 * PLACE(ref))
#define SLOT(ref) WORD(memory[PAGE(SPACE(ref))], 2 * PLACE(ref) + 1)
#define ID_A 8
#define ID_B 9
#define IS_OLD(ref) ((ref) != 0 && SPACE(ref) != space)
#define IS_FORWARDED(ref) (CELL(ref) < ID_A)

/* The Last Object Table has one entry: 1 plus the first place to scan, or 0 for a black page. */
#define TABLE (space + 1)
#define SCAN_FROM WORD(memory[TABLE], 0)
#define IS_GRAY(ref) (collecting && SCAN_FROM != 0 && PLACE(ref) + 1 >= SCAN_FROM)
#define IS_TRACED (collecting && !IS_OLD(anchor) && SCAN_FROM == 0)

mtype = { IDLE, RUNNING, PREPARED, UNDOING, ENDED };
mtype = { CLOSED, CHECKPOINTING, RELEASABLE };
mtype = { TXNS, WRITE, SYNC, CLEAN, NAME };

byte space = 1, top = 2, anchor = REF(1, 0);
bool collecting;
mtype release; /* of a from-space that has closed */

mtype txn = IDLE;
byte began_in_space, local_b;
byte first, undo_next, last_utr; /* struct chain */
bool prepared;
byte translations[8], translated_space;

mtype checkpoint; /* the next step of the one under way */
byte checkpoint_lsn, keep_from, to_flush[3];

/* The specification: where the log has the transaction's turning points, and how it ended. */
byte began_at, prepared_at, decided_at;
bool committed;

/* What is left of the bounds. */
byte last_space, last_freed, evictions, checkpoints, crashes;
bool roams; /* the transaction acts at any time, not only before the flip and when it must */

hidden byte object, value, target, copied, cursor, next_scan;

/* ---- The collector ---- */

inline copy_put(from, cell, to) {
    put(TABLE, 0, (SCAN_FROM == 0 -> PLACE(to) + 1 : SCAN_FROM));
    put(PAGE(space), 2 * PLACE(to), cell);
    put(PAGE(space), 2 * PLACE(to) + 1, SLOT(from));
    put(PAGE(space - 1), 2 * PLACE(from), to);
    top = (PLACE(to) < top -> top : PLACE(to) + 1)
}

inline copy_forward(ref) {
    if
    :: IS_OLD(ref) ->
        assert(collecting && SPACE(ref) == space - 1); /* UTT */
        if
        :: !IS_FORWARDED(ref) ->
            assert(phase != REDO && top < 2); /* LOGGED */
            copied = CELL(ref);
            cursor = REF(space, top);
            copy_put(ref, copied, cursor);
#ifndef UNLOGGED_COPY
            append(COPY, ref, copied, cursor);
#endif
            anchor = (anchor == ref -> cursor : anchor)
        :: else
        fi;
        ref = CELL(ref)
    :: else
    fi
}

inline scan_slot(ref) {
    target = SLOT(ref);
    if
    :: IS_OLD(target) -> copy_forward(target); put(PAGE(space), 2 * PLACE(ref) + 1, target)
    :: else
    fi
}

inline scan_and_log(ref, in_turn) {
    scan_slot(ref);
    next_scan = (in_turn -> (PLACE(ref) + 1 < top -> PLACE(ref) + 2 : 0) : SCAN_FROM);
    put(TABLE, 0, next_scan);
    append(SCAN, ref, next_scan, 0)
}

inline flip_apply() {
    space++;
    top = 0;
    collecting = true
}

/* ---- The transaction ---- */

/* begin_on_scanned, and the store. value is then the new value and the old, as in an update record. */
inline store() {
    if
    :: IS_GRAY(object) -> scan_and_log(object, false)
    :: else
    fi;
    target = SLOT(object);
    assert(!IS_OLD(target)); /* SCANNED */
    put(PAGE(space), 2 * PLACE(object) + 1, value);
    value = 16 * value + target
}

inline update_apply() {
    if
    :: txn == IDLE -> object = anchor; began_in_space = space
    :: else -> object = local_b
    fi;
    copy_forward(object);
    value = (txn == IDLE -> object : 0);
    store();
    local_b = (txn == IDLE -> value % 16 : 0);
    append(UPDATE, object, value, undo_next);
    undo_next = log_end;
    first = (first == 0 -> log_end : first);
    began_at = first;
    txn = RUNNING
}

inline txn_translate(ref) {
    ref = (translations[ref] != 0 -> translations[ref] : ref);
    copy_forward(ref)
}

inline update_undo() {
    assert(record[undo_next].type == UPDATE); /* START */
    object = record[undo_next].a;
    value = record[undo_next].b % 16;
    txn_translate(object);
#ifndef UNTRANSLATED_UNDO
    txn_translate(value);
#endif
    store();
    undo_next = record[undo_next].c;
    append(CLR, object, value, undo_next);
    prepared = false;
    local_b = 0;
    decided_at = (decided_at == 0 -> log_end : decided_at);
    txn = UNDOING
}

inline chain_clear() {
    first = 0; undo_next = 0; last_utr = 0; prepared = false;
    began_in_space = 0; local_b = 0; translated_space = 0;
    for (i : 0 .. 7) { translations[i] = 0 }
}

inline translate_undo() {
    lsn = undo_next;
    do
    :: lsn != 0 ->
        for (i : 0 .. 1) {
            value = (i == 0 -> record[lsn].a : record[lsn].b % 16);
            object = value;
            txn_translate(object);
            translations[value] = (object != value -> object : 0)
        }
        lsn = record[lsn].c
    :: else -> break
    od;
#ifndef UNLOGGED_UTR
    for (i : 0 .. 7) {
        if
        :: translations[i] != 0 -> append(UTR, i, translations[i], last_utr); last_utr = log_end
        :: else
        fi
    }
#endif
    translated_space = space
}

#include "recovery.pml"

/* ---- What must hold after every step outside redo ---- */

inline follow(ref, id) {
    assert(SPACE(ref) == space || (collecting && SPACE(ref) == space - 1)); /* REACH */
    ref = (IS_OLD(ref) && IS_FORWARDED(ref) -> CELL(ref) : ref);
    assert(CELL(ref) == id && (IS_OLD(ref) || PLACE(ref) < top)); /* VALUE */
    assert(IS_OLD(ref) || IS_GRAY(ref) || !IS_OLD(SLOT(ref)))     /* BLACK */
}

inline check_heap() {
    object = anchor;
    follow(object, ID_A);
    target = SLOT(object);
    if
    :: txn == UNDOING -> target = object
    :: txn == RUNNING || txn == PREPARED || committed -> skip
    :: else -> follow(target, ID_B); target = SLOT(target)
    fi;
    follow(target, ID_A);
    assert(target == object) /* ONCE */
}

/* ---- The schedule ---- */

/* Other work runs after a checkpoint's record, and between each sync and its end-write. */
#define IS_OPEN (checkpoint == 0 || checkpoint == TXNS || checkpoint == CLEAN)
#define IS_LIVE (phase == UP && crashes > 0 && IS_OPEN)
#define IS_FINISHED (space == last_space && !collecting && release == 0)
#define HOLDS_FROM_SPACE (txn == RUNNING && began_in_space < space)
#define MAY_WORK (IS_LIVE && (roams || (space == 1 && checkpoint == 0)))
#define MAY_END (phase == UP && IS_OPEN && (txn == RUNNING || txn == PREPARED) && \
                 (roams || crashes == 0 || IS_FINISHED || (IS_TRACED && HOLDS_FROM_SPACE)))
#define MAY_CLOSE_GATE (IS_LIVE && txn != UNDOING)
#define IS_OVER (crashes == 0 && phase == UP && (txn == IDLE || txn == ENDED))
#define MAY_EVICT(p) (evictions > 0 && phase != DOWN && IS_OPEN && HAS(p, CHANGED))

inline bounds(flips, releases, roaming, eviction_count, checkpoint_count, crash_count) {
    last_space = 1 + flips; last_freed = releases; roams = roaming;
    evictions = eviction_count; checkpoints = checkpoint_count; crashes = crash_count
}

inline evict(p) {
    d_step { MAY_EVICT(p) -> evictions--; page = p }
}

inline step() {
    if
    :: d_step { MAY_WORK && (txn == IDLE || local_b != 0) -> update_apply() }
    :: d_step {
        MAY_WORK && txn == RUNNING ->
        append(PREPARE, 0, 0, 0);
        prepared = true; prepared_at = log_end; local_b = 0; began_in_space = 0; txn = PREPARED
    }
    :: d_step {
        MAY_END ->
        append(COMMIT, 0, 0, 0);
        chain_clear(); committed = true; decided_at = log_end; txn = ENDED
    }
    :: d_step { MAY_END || (txn == UNDOING && IS_OPEN && undo_next != 0) -> update_undo() }
    :: d_step {
        txn == UNDOING && IS_OPEN && undo_next == 0 ->
        append(ABORT, 0, 0, 0);
        chain_clear(); txn = ENDED; phase = UP
    }

    :: d_step {
        MAY_CLOSE_GATE && !collecting && release == 0 && space < last_space &&
        (roams || txn != IDLE) ->
        append(FLIP, 0, 0, 0);
        flip_apply()
    }
    :: d_step { IS_LIVE && IS_OLD(anchor) -> object = anchor; copy_forward(object) }
    :: d_step {
        IS_LIVE && collecting && SCAN_FROM != 0 ->
        object = REF(space, SCAN_FROM - 1);
        scan_and_log(object, true)
    }
    :: d_step { /* close_from_space */
        MAY_CLOSE_GATE && IS_TRACED && !HOLDS_FROM_SPACE && space - 1 <= last_freed ->
        if
        :: prepared && translated_space != space -> translate_undo()
        :: else
        fi;
        if
        :: SCAN_FROM == 0 -> collecting = false; release = CLOSED
        :: else
        fi
    }
    :: d_step { IS_LIVE && release == RELEASABLE -> remove_strays(); release = 0 }

    :: d_step {
        IS_LIVE && checkpoint == 0 && release == CLOSED ->
        release = CHECKPOINTING; log_beginning()
    }
    :: d_step {
        IS_LIVE && checkpoint == 0 && release == 0 && checkpoints > 0 && txn != IDLE ->
        checkpoints--; log_beginning()
    }
    :: d_step { checkpoint != 0 -> checkpoint_step() }
    :: if
       :: evict(0) :: evict(1) :: evict(2) :: evict(3) :: evict(4)
       fi;
       d_step { write_back(page) }

    :: crashes > 0 && phase != DOWN -> crashes--; lose_power(); d_step { forget() }
    :: d_step { phase == DOWN -> recovery_analyse() }
    :: d_step { phase == REDO -> redo_step() }
    fi;
    d_step {
        if
        :: phase == UP || phase == UNDO -> check_heap()
        :: else
        fi
    }
}

/* Makes all runs end in one state. */
inline wipe() {
    for (lsn : 1 .. log_end) { erase(lsn) }
    for (page : 0 .. PAGES - 1) { remove_file(page) }
    log_end = 0; control = 0; last_space = 0; last_freed = 0; roams = false;
    forget()
}

active proctype heap() {
    d_step {
        memory[0] = ID_A | REF(1, 1) << 4 | ID_B << 8 | REF(1, 0) << 12;
        latest[0] = memory[0];
        sync_file(0);
        append(CHECKPOINT, space, top, anchor);
        durable = log_end;
        control = log_end
    }
    if
#ifdef BOUNDS
    :: d_step { bounds(BOUNDS) }
#else
    :: d_step { bounds(2, 2, false, 0, 0, 2) }
    :: d_step { bounds(2, 2, false, 1, 0, 1) }
    :: d_step { bounds(2, 2, false, 0, 1, 1) }
    :: d_step { bounds(2, 2, true, 0, 0, 1) }
    :: d_step { bounds(1, 1, true, 0, 0, 2) }
    :: d_step { bounds(1, 1, false, 1, 0, 2) }
    :: d_step { bounds(1, 1, true, 1, 0, 1) }
    :: d_step { bounds(1, 0, false, 1, 1, 1) }
#endif
    fi;

    /* What follows the last crash is one atomic run, so that the search need not store it. */
    do
    :: atomic {
        do
        :: step();
           if
           :: crashes > 0 || IS_OVER -> break
           :: else
           fi
        od;
        if
        :: IS_OVER -> d_step { wipe() } break
        :: else
        fi
    }
    od
}
