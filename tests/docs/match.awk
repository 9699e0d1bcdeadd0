# usage: awk -v loose=0|1 -f match.awk SHOWN PRINTED
# Succeeds if what a transcript printed is what its page shows. "..." stands for any text in a line, and
# by itself for any lines. With loose, figures and spacing may differ, and lines may be left out.

function without_figures(text,    hex) {
    hex = "[0-9a-f]"
    gsub(hex hex hex hex hex hex hex hex "+", "0", text)
    gsub(/[0-9]+([.,][0-9]+)*/, "0", text)
    gsub(/0 (B|[KMGT]iB|ms|s)( |$)/, "0 unit ", text)
    gsub(/0 (B|[KMGT]iB|ms|s)[,:;]/, "0 unit,", text)
    gsub(/ +/, " ", text)
    gsub(/^ | $/, "", text)
    return text
}

function line_matches(pattern, text,    parts, count, i, at) {
    count = split(pattern, parts, /\.\.\./)
    if (count <= 1)
        return pattern == text
    if (substr(text, 1, length(parts[1])) != parts[1])
        return 0
    text = substr(text, length(parts[1]) + 1)
    for (i = 2; i < count; i++) {
        if (!(at = index(text, parts[i])))
            return 0
        text = substr(text, at + length(parts[i]))
    }
    at = length(text) - length(parts[count])
    return at >= 0 && substr(text, at + 1) == parts[count]
}

{ line = loose ? without_figures($0) : $0 "" }
FILENAME == ARGV[1] { shown[++shown_count] = line; next }
{ printed[++printed_count] = line }

# reached[p]: the shown lines so far can account for the first p printed lines.
END {
    printed_count += 0
    reached[0] = 1
    for (s = 1; s <= shown_count; s++) {
        if (loose || shown[s] == "...")
            for (p = 1; p <= printed_count; p++)
                reached[p] = reached[p] || reached[p - 1]
        if (shown[s] == "...")
            continue
        for (p = printed_count; p >= 0; p--)
            reached[p] = p > 0 && reached[p - 1] && line_matches(shown[s], printed[p])
    }
    for (p = loose ? 0 : printed_count; p <= printed_count; p++)
        if (reached[p])
            exit 0
    exit 1
}
