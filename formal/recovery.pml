/* Checkpoints, and the passes of recovery, for heap.pml. Undo is the transaction's own abort. */

/* ---- Checkpoints ---- */

/* to_flush has 1 plus the page of each file that is still to be flushed. */
#define FLUSHING (to_flush[0] - 1)

inline log_beginning() {
    append(CHECKPOINT, space, top + 4 * collecting, anchor);
    checkpoint_lsn = log_end;
    to_flush[0] = 1 + PAGE(space);
    to_flush[1] = (collecting -> 1 + PAGE(space - 1) : 0);
    to_flush[2] = (collecting -> 1 + TABLE : 0);
    checkpoint = TXNS
}

inline next_file() {
    to_flush[0] = to_flush[1]; to_flush[1] = to_flush[2]; to_flush[2] = 0;
    checkpoint = (to_flush[0] != 0 -> WRITE : NAME)
}

inline checkpoint_step() {
    if
    :: checkpoint == TXNS ->
        keep_from = (first != 0 && first < checkpoint_lsn -> first : checkpoint_lsn);
        if
        :: first != 0 -> append(CHECKPOINT_TXN, undo_next, last_utr, 2 * first + prepared)
        :: else
        fi;
        checkpoint = WRITE
    :: checkpoint == WRITE ->
        if
        :: HAS(FLUSHING, CHANGED) -> write_back(FLUSHING); checkpoint = SYNC
        :: !HAS(FLUSHING, DIRTY) -> next_file()
        :: else -> checkpoint = SYNC
        fi
    :: checkpoint == SYNC ->
        sync_file(FLUSHING);
        flags[FLUSHING] = flags[FLUSHING] & ~WRITTEN;
        checkpoint = CLEAN
    :: checkpoint == CLEAN -> /* log_end_write */
        append(END_WRITE, FLUSHING, HAS(FLUSHING, WRITTEN),
               (HAS(FLUSHING, CHANGED | WRITTEN) -> checkpoint_lsn : 0));
        flags[FLUSHING] = (HAS(FLUSHING, CHANGED | WRITTEN) -> flags[FLUSHING] : 0);
        next_file()
    :: checkpoint == NAME -> /* log_set_checkpoint, which frees the log below keep_from */
        durable = log_end;
        control = checkpoint_lsn;
        for (lsn : 1 .. keep_from - 1) { erase(lsn) }
        release = (release == CHECKPOINTING -> RELEASABLE : release);
        checkpoint = 0; checkpoint_lsn = 0; keep_from = 0
    fi
}

#define IS_ATTACHED(p) (p == PAGE(space) || (collecting && (p == PAGE(space - 1) || p == TABLE)))

inline remove_strays() {
    for (page : 0 .. PAGES - 1) {
        if
        :: !IS_ATTACHED(page) -> remove_file(page)
        :: else
        fi
    }
}

/* ---- The crash ---- */

inline forget_analysis() {
    for (page : 0 .. PAGES - 1) { since[page] = 0; torn[page] = false }
    redo_lsn = 0; redo_end = 0
}

inline forget() {
    for (page : 0 .. PAGES - 1) { memory[page] = 0; flags[page] = 0 }
    forget_analysis();
    chain_clear();
    space = 0; top = 0; anchor = 0; collecting = false; release = 0;
    checkpoint = 0; checkpoint_lsn = 0; keep_from = 0;
    to_flush[0] = 0; to_flush[1] = 0; to_flush[2] = 0;
    txn = IDLE;
    phase = DOWN;
    durable = log_end;

    began_at = (began_at <= log_end -> began_at : 0);
    prepared_at = (prepared_at <= log_end -> prepared_at : 0);
    decided_at = (decided_at <= log_end -> decided_at : 0);
    committed = committed && decided_at != 0;

    /* These could no longer be followed by a crash. */
    evictions = (crashes > 0 -> evictions : 0);
    checkpoints = (crashes > 0 -> checkpoints : 0)
}

/* ---- Recovery ---- */

#define NOTED record[lsn]

inline recovery_analyse() {
    for (lsn : control + 1 .. log_end) {
        if
        :: NOTED.type == PAGE_FETCH && since[NOTED.a] == 0 -> since[NOTED.a] = lsn
        :: NOTED.type == PAGE_WRITE -> torn[NOTED.a] = true
        :: NOTED.type == END_WRITE -> since[NOTED.a] = NOTED.c; torn[NOTED.a] = NOTED.b
        :: NOTED.type == UPDATE -> undo_next = lsn; first = (first == 0 -> lsn : first)
        :: NOTED.type == CLR -> undo_next = NOTED.c; prepared = false
        :: NOTED.type == PREPARE -> prepared = true
        :: NOTED.type == UTR -> last_utr = lsn
        :: NOTED.type == CHECKPOINT_TXN ->
            undo_next = NOTED.a; last_utr = NOTED.b; first = NOTED.c / 2; prepared = NOTED.c % 2
        :: NOTED.type == COMMIT || NOTED.type == ABORT -> chain_clear()
        :: else
        fi
    }
    for (page : 0 .. PAGES - 1) { memory[page] = latest[page] }
    space = record[control].a;
    top = record[control].b % 4;
    collecting = record[control].b / 4;
    anchor = record[control].c;
    redo_lsn = control;
    redo_end = log_end;
    phase = REDO
}

inline txn_load_translations() {
    lsn = last_utr;
    do
    :: lsn != 0 && SPACE(NOTED.b) >= space - collecting ->
        translations[NOTED.a] = (translations[NOTED.a] == 0 -> NOTED.b : translations[NOTED.a]);
        lsn = NOTED.c
    :: else -> break
    od
}

inline end_redo() {
    remove_strays();
    redo_lsn = redo_end;
    for (page : 0 .. PAGES - 1) {
        assert(!damaged[page] || torn[page]); /* TORN */
        if
        :: torn[page] && IS_ATTACHED(page) && !HAS(page, DIRTY) -> /* pager_adopt_torn */
            put(page, 0, WORD(memory[page], 0))
        :: else
        fi;
        assert(!damaged[page] || HAS(page, DIRTY)) /* its checksum will be made again */
    }
    forget_analysis();
    txn_load_translations();
    txn = (first != 0 -> (prepared -> PREPARED : UNDOING) : (began_at != 0 -> ENDED : IDLE));
    phase = (txn == UNDOING -> UNDO : UP);
    assert((txn == PREPARED) == (prepared_at != 0 && decided_at == 0)) /* PREPARED */
}

#define REDONE record[redo_lsn]
#define CHANGES_PAGES(t) (t == UPDATE || t == CLR || t == COPY || t == SCAN)

/* Repeats history up to and including the next record that changes a page. */
inline redo_step() {
    do
    :: redo_lsn == redo_end -> end_redo(); break
    :: else ->
        redo_lsn++;
        object = REDONE.a;
        if
        :: REDONE.type == UPDATE || REDONE.type == CLR ->
            assert(SPACE(object) == space && PLACE(object) < top); /* LOGGED */
            put(PAGE(space), 2 * PLACE(object) + 1, REDONE.b / 16)
        :: REDONE.type == FLIP -> assert(!collecting); flip_apply() /* FREE */
        :: REDONE.type == COPY ->
            copy_put(object, REDONE.b, REDONE.c);
            anchor = (anchor == object -> REDONE.c : anchor)
        :: REDONE.type == SCAN ->
            assert(SPACE(object) == space && PLACE(object) < top); /* LOGGED */
            scan_slot(object);
            put(TABLE, 0, REDONE.b)
        :: else
        fi;
        if
        :: CHANGES_PAGES(REDONE.type) && evictions > 0 -> break
        :: else
        fi
    od;
    skip
}
