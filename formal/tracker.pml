/* The concurrent tracker: two transactions each store a volatile object in a stable root and
 * commit, while a third, the writer, changes those objects and then commits, aborts or prepares.
 *
 * The objects start as two graphs, X <-> Y and Z -> U, with one slot each. The writer makes X, Y or
 * both name Z. A d_step is one hold of the volatile latch or one logged action.
 *
 * Redo repeats history, so `stable` is also what redo would make of the log so far. Every record
 * that changes it or decides a transaction is followed by crash_here, which undoes the losers in a
 * copy and checks what the roots reach. That tries a crash at every prefix of the log.
 */
#define X 1
#define Y 2
#define Z 3
#define U 4
#define OBJECTS 5
#define WRITER 2

/* A volatile reference is its object's number. */
#define STABLE(o) (8 + (o))
#define IS_VOLATILE(ref) ((ref) != 0 && (ref) < 8)
#define UNFILLED 15 /* a place whose value is not in the log */
#define BIT(o) (1 << (o))

#define VOLATILE 0
#define PLACED 1
#define ACCESSIBLE 2 /* in the AS */
#define LOGGED 3     /* in the LS too */

#ifdef SINGLE_SET
#define STOPS_AT(o) (state[o] >= ACCESSIBLE)
#else
#define STOPS_AT(o) (state[o] == LOGGED)
#endif

byte state[OBJECTS], slot[OBJECTS], children[OBJECTS]; /* struct entry */
byte stable[OBJECTS];
byte root[2]; /* once its commit record is logged; before that, undo would clear it */
byte goal[3]; /* what each transaction's tracker is asked to promote */

byte changes, old_slot[OBJECTS]; /* the writer's changes to volatile objects */
byte links;                      /* stable slots that it must come back to */
byte promotions;
bool prepared, in_doubt; /* it has been prepared, and it may yet commit after a crash */
byte undo_count, undo_object[4], undo_value[4]; /* its chain in the log */

/* The specification: what each slot names without the writer's changes, and with them. */
byte committed[OBJECTS], proposed[OBJECTS];

hidden byte i, kept, hops, at, child, recovered[OBJECTS];

#define EXPECTED (kept -> proposed[at] : committed[at])
#define FOUND (kept -> stable[at] : recovered[at])

/* A writer that is in doubt may go either way, so its changes are also tried as kept. */
inline crash_here() {
    for (i : X .. U) { recovered[i] = stable[i] }
    for (i : 1 .. undo_count) {
        recovered[undo_object[undo_count - i]] = undo_value[undo_count - i]
    }
    for (kept : 0 .. in_doubt) {
        for (i : 0 .. 1) {
            at = root[i];
            for (hops : 1 .. OBJECTS) {
                assert(at == 0 || FOUND == (EXPECTED == 0 -> 0 : STABLE(EXPECTED))); /* CLOSED */
                at = EXPECTED
            }
        }
    }
    skip
}

inline update_apply(target, value) {
    undo_object[undo_count] = target;
    undo_value[undo_count] = stable[target];
    undo_count++;
    stable[target] = value;
    crash_here()
}

inline place(placed) {
    state[placed] = (state[placed] == VOLATILE -> PLACED : state[placed])
}

inline place_children(parent) {
    if
    :: child != 0 ->
        place(child);
        children[parent] = children[parent] | (state[child] == LOGGED -> 0 : BIT(child));
        child = STABLE(child)
    :: else
    fi
}

inline add_to_as(entry) {
    place(entry);
    child = (changes & BIT(entry) -> old_slot[entry] : slot[entry]); /* log_value_and_changes */
    place_children(entry);
    stable[entry] = child; /* base-commit */
    crash_here();
    if
    :: changes & BIT(entry) -> /* tracker_log_change */
        child = slot[entry];
        if
        :: prepared -> place_children(entry)
        :: else
        fi;
        promotions++;
#ifndef NO_BASE_UPDATE
        update_apply(entry, child)
#endif
    :: else
    fi;
    state[entry] = ACCESSIBLE
}

/* track, for one transaction. It takes what it has met in the order of their numbers. */
#define WAITING (met & ~stepped)
#define NEXT (WAITING & BIT(X) -> X : (WAITING & BIT(Y) -> Y : (WAITING & BIT(Z) -> Z : U)))

proctype tracker(byte txn) {
    byte met, stepped, object;
end:
    do
    :: d_step { /* track_step */
        goal[txn] != 0 && (met == 0 || WAITING != 0) ->
        met = met | BIT(goal[txn]);
        object = NEXT;
        stepped = stepped | BIT(object);
        if
        :: STOPS_AT(object)
        :: else ->
            if
            :: state[object] < ACCESSIBLE -> add_to_as(object)
            :: else
            fi;
            met = met | children[object]
        fi;
        object = 0
    }
    :: d_step { /* add_to_ls */
        met != 0 && WAITING == 0 ->
        for (i : X .. U) {
            if
            :: met & BIT(i) -> state[i] = LOGGED; children[i] = 0
            :: else
            fi
        }
        met = 0; stepped = 0; goal[txn] = 0
    }
    od
}

inline promote(who, what) {
    goal[who] = (STOPS_AT(what) -> 0 : what);
    goal[who] == 0
}

proctype linker(byte txn; byte object) {
    atomic {
        promote(txn, object);
        d_step { root[txn] = object; crash_here() } /* its update, and its commit */
    }
}

/* ---- The writer ---- */

inline place_store(o) {
    if
    :: d_step {
        state[o] < ACCESSIBLE ->
        old_slot[o] = slot[o]; slot[o] = Z; changes = changes | BIT(o); proposed[o] = Z
    }
    :: atomic { state[o] >= ACCESSIBLE -> promote(WRITER, o) }
       d_step { links = links | BIT(o); proposed[o] = Z; update_apply(o, Z) }
    fi
}

inline settle_links() {
    do
    :: atomic { links != 0 -> link = (links & BIT(X) -> X : Y); links = links & ~BIT(link) }
       if
       :: atomic { IS_VOLATILE(stable[link]) -> promote(WRITER, stable[link]) }
          d_step { update_apply(link, STABLE(stable[link])) }
       :: !IS_VOLATILE(stable[link])
       fi
    :: links == 0 -> link = 0; break
    od;
    skip
}

inline settle_volatiles() {
    seen = promotions;
    for (i : X .. Y) { links = links | (state[i] >= ACCESSIBLE -> changes & BIT(i) : 0) }
    skip
}

inline finish() {
    if
    :: prepares && !prepared -> prepared = true; in_doubt = true
    :: else ->
        for (i : X .. Y) { committed[i] = proposed[i] }
        changes = 0; undo_count = 0; in_doubt = false; ended = true
    fi;
    crash_here()
}

/* The latch is held from the end of one round, through the next one's survey, to the record. */
inline txn_settle() {
    settle_links();
    d_step {
        settle_volatiles();
        if
        :: links == 0 -> finish()
        :: else
        fi
    }
    do
    :: links == 0 -> break
    :: links != 0 ->
        settle_links();
        d_step {
            if
#ifndef SETTLE_ONCE
            :: seen != promotions -> settle_volatiles(); assert(links != 0)
#endif
            :: else -> finish()
            fi
        }
    od
}

inline txn_roll_back() {
    d_step { /* volatile_end_changes */
        for (i : X .. Y) { slot[i] = (changes & BIT(i) -> old_slot[i] : slot[i]) }
        changes = 0;
        in_doubt = false /* whoever decided to abort it will not commit it after a crash */
    }
    do
    :: d_step { /* a compensation record */
        undo_count > 0 ->
        undo_count--;
        stable[undo_object[undo_count]] = undo_value[undo_count];
        crash_here()
    }
    :: d_step { undo_count == 0 -> ended = true } break
    od
}

proctype writer(byte targets; bool prepares) {
    byte link, seen;
    bool ended;
    if
    :: targets & BIT(X) -> place_store(X)
    :: else
    fi;
    if
    :: targets & BIT(Y) -> place_store(Y)
    :: else
    fi;
    do
    :: !ended -> txn_settle()
    :: !ended -> txn_roll_back()
    :: ended -> break
    od
}

init {
    byte targets, second;
    atomic {
        d_step {
            slot[X] = Y; slot[Y] = X; slot[Z] = U;
            for (i : X .. U) { committed[i] = slot[i]; proposed[i] = slot[i]; stable[i] = UNFILLED }
            skip
        }
        if :: targets = BIT(X) :: targets = BIT(Y) :: targets = BIT(X) | BIT(Y) fi;
        if :: second = X :: second = Y fi;
        run tracker(0); run tracker(1); run tracker(WRITER);
        run linker(0, X); run linker(1, second);
        if :: run writer(targets, false) :: run writer(targets, true) fi
    }
}
