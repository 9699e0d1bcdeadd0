# usage: awk -v to=DIR -f split.awk PAGE
# Writes each fenced block of a Markdown page to DIR/LINE, and prints "LINE LABEL" for it.

!inside && match($0, /^ *(```+|~~~+)/) {
    label = substr($0, RLENGTH + 1)
    fence = substr($0, 1, RLENGTH)
    indent = gsub(/ /, "", fence)
    inside = to "/" FNR
    printf "" >inside
    print FNR, label
    next
}

inside && $0 ~ "^ *" fence " *$" {
    close(inside)
    inside = ""
    blank = 0
    next
}

inside {
    print substr($0, indent + 1) >inside
    next
}

# Markdown shows an indented paragraph as code too.
blank && /^(    |\t)/ { print FNR, "indented" }
{ blank = NF == 0 }

END { if (inside) print FNR, "unclosed" }
