# usage: awk -v version=V -f make-page.awk HEADER PAGE.md
# Prints a manual page. PAGE.md starts "# NAME(SECTION): summary", and is a small part of Markdown:
# headings, paragraphs, fenced blocks, and tables of a name, a meaning and perhaps a default. A page
# of section 3 first gets the topic of the header that declares NAME.

function escaped(text) {
    gsub(/\\/, "\\e", text)
    gsub(/-/, "\\-", text)
    gsub(/'/, "\\(aq", text)
    gsub(/\^/, "\\(ha", text)
    return text ~ /^\./ ? "\\&" text : text
}

# Names of the interface, and `code`, are bold and are never hyphenated.
function prose(text,    done, word) {
    while (match(text, /`[^`]*`|(sh|SH|STABLEHEAP)_[A-Za-z_]+/)) {
        word = substr(text, RSTART, RLENGTH)
        gsub(/`/, "", word)
        done = done words(substr(text, 1, RSTART - 1)) "\\fB" escaped(word) "\\fR"
        text = substr(text, RSTART + RLENGTH)
    }
    return done words(text)
}

function words(text) {
    gsub(/\\/, "\\e", text)
    return text ~ /^[.']/ ? "\\&" text : text
}

function comment_text(line) {
    sub(/^.*\/\* */, "", line)
    sub(/ *\*\/$/, "", line)
    sub(/^ \*( |$)/, "", line)
    return line
}

function declared_name(code) {
    if (!match(code, /\(\*sh_[a-z_]+\)\(/) || code !~ /^typedef/)
        match(code, /(sh|SH)_[A-Za-z_]+( = [0-9]+ })?(\(|;|$)/)
    code = substr(code, RSTART, RLENGTH)
    gsub(/ =.*|[(*);]/, "", code)
    return code
}

# ---- The header. An entry is a comment and the declarations up to the next empty line. ----

function start_entry() {
    if (!in_entry)
        topic_of[++entry_count] = topic
    in_entry = 1
}

function add_name(name, suffix) {
    start_entry()
    tags[entry_count] = tags[entry_count] (tags[entry_count] ? ", " : "") "\\fB" name "\\fR" suffix
}

function add_export(name, suffix) {
    add_name(name, suffix)
    exports[topic] = exports[topic] (exports[topic] ? ", " : "") name
    topic_by_name[name] = topic
}

function add_synopsis(code) {
    synopsis[topic] = synopsis[topic] ".ti -8n\n\\fB" escaped(code) "\\fR\n.br\n"
}

# Takes a whole declaration, with its lines joined.
function read_declaration(code,    names, count, i) {
    if (code ~ /^SH_API extern/) {
        count = split(code, names, /[ ,;]+/)
        for (i = 5; i < count; i++)
            add_export(names[i], "")
    } else if (code ~ /^(SH_API|#define)/) {
        add_export(declared_name(code), "()")
    } else {
        add_name(declared_name(code), "")
    }
    sub(/^SH_API /, "", code)
    add_synopsis(code)
}

# A struct is shown as it is written, and an enum whose values have comments as a list.
function read_braces(opening,    line, code, list) {
    start_entry()
    code = escaped(opening) "\n"
    while (line !~ /^}/ && (getline line) > 0) {
        code = code escaped(line) "\n"
        if (opening ~ /enum/ && line ~ /\/\*/ && match(line, /SH_[A-Z_]+/))
            list = list ".TP\n.B " substr(line, RSTART, RLENGTH) "\n" prose(comment_text(line)) "\n"
    }
    if (line != "};")
        add_name(declared_name(line), "")
    details[entry_count] = list ? list : ".PP\n.EX\n" code ".EE\n.nh\n"
}

function read_code(line,    more) {
    if (line ~ /\/\*/) {
        start_entry()
        text[entry_count] = text[entry_count] prose(comment_text(line)) "\n"
        sub(/ *\/\*.*/, "", line)
    }
    if (line ~ /^#define/)
        line = substr(line, 1, index(line, ")")) " ..."
    while (line !~ /(;|\.\.\.)$/ && (getline more) > 0) {
        sub(/^ +/, " ", more)
        line = line more
    }
    read_declaration(line)
}

FILENAME == ARGV[1] {
    if (/^\/\* ---- /) {
        topic = $0
        in_intro = !/\*\/$/
    } else if (in_intro) {
        if (comment_text($0) != "")
            intro[topic] = intro[topic] prose(comment_text($0)) "\n"
        in_intro = !/\*\/$/
    } else if (/^#if/ || /^#endif/) {
        in_conditional = /^#ifdef/
    } else if (!topic || in_conditional || /^    / || /^#define SH_[A-Z_]*_\(/ || /clang-format/) {
        next
    } else if (NF == 0) {
        in_entry = 0
    } else if (/^\/\*|^ \*/) {
        start_entry()
        text[entry_count] = text[entry_count] prose(comment_text($0)) "\n"
    } else if (/{$/) {
        read_braces($0)
    } else {
        read_code($0)
    }
    next
}

function print_topic(topic,    i) {
    print ".SH LIBRARY\nstableheap (\\fBpkg\\-config \\-\\-cflags \\-\\-libs stableheap\\fR)"
    printf ".SH SYNOPSIS\n.B #include <stableheap.h>\n.PP\n.in +8n\n%s.in\n", synopsis[topic]
    printf ".SH DESCRIPTION\n%s", intro[topic]
    for (i = 1; i <= entry_count; i++) {
        if (topic_of[i] != topic)
            continue
        if (!tags[i]) {
            printf "%s", details[i]
            continue
        }
        if (!text[i] && !details[i])
            fail("the header has no comment for " tags[i])
        printf ".TP\n%s\n%s", tags[i], text[i]
        if (details[i])
            printf ".RS\n%s.RE\n", details[i]
    }
}

# ---- The page's own source. ----

function fail(message) {
    print FILENAME ": " message >"/dev/stderr"
    exit 1
}

function print_title(line,    name, section) {
    name = substr(line, 3, index(line, "(") - 3)
    section = substr(line, index(line, "(") + 1, 1)
    if (section == 3 && !(name in topic_by_name))
        fail("the header does not declare " name)
    printf ".TH %s %s \"\" \"stableheap %s\"\n.nh\n.ad l\n", name, section, version
    printf ".SH NAME\n%s \\- %s\n", section == 3 ? exports[topic_by_name[name]] : name,
        substr(line, index(line, ": ") + 2)
    if (section == 3)
        print_topic(topic_by_name[name])
}

# A bar inside a cell is written with a backslash before it.
function print_row(line,    cells, i) {
    gsub(/\\\|/, "\001", line)
    for (i = split(line, cells, / ?\| ?/); i > 0; i--)
        gsub(/\001/, "|", cells[i])
    print ".TP\n" prose(cells[2]) "\n" prose(cells[3] (cells[4] == "" ? "" : " (default " cells[4] ")"))
}

FNR == 1 { print_title($0); next }
/^```/ { print (fenced = !fenced) ? ".PP\n.EX" : ".EE\n.nh"; next }
fenced { print escaped($0); next }
/^## / { print ".SH " toupper(substr($0, 4)); starts_paragraph = 0; getline; next }
/^\| `/ { print_row($0); next }
/^\|/ { next }
NF == 0 { starts_paragraph = 1; next }
{
    if (starts_paragraph)
        print ".PP"
    starts_paragraph = 0
    print prose($0)
}
