# bash completion for stableheap. The commands and flags come from the program's own help.

_stableheap() {
    local program=${COMP_WORDS[0]} command=${COMP_WORDS[1]}
    local word=${COMP_WORDS[COMP_CWORD]} before=${COMP_WORDS[COMP_CWORD - 1]}
    local flag='' flags choices
    program=${program/#\~/$HOME}
    COMPREPLY=()

    if ((COMP_CWORD == 1)) || [[ $command == help ]]; then
        choices=$("$program" --help 2>/dev/null | sed -n '/^Commands/,/^$/s/^  \([a-z]*\) .*/\1/p')
        mapfile -t COMPREPLY < <(compgen -W "$choices --help --version" -- "$word")
        return
    fi

    # bash makes three words of --name=value.
    if [[ $word == = ]]; then
        flag=$before word=''
    elif [[ $before == = ]]; then
        flag=${COMP_WORDS[COMP_CWORD - 2]}
    fi
    flags=$("$program" "$command" --help 2>/dev/null | sed -n 's/^  \(--[^ ]*\).*/\1/p')

    if [[ -z $flag && $before == --?* && $word != -* ]] && grep -q -F -e "$before=" <<<"$flags"; then
        flag=$before
    fi
    if [[ -z $flag && $word == -* ]]; then
        mapfile -t COMPREPLY < <(compgen -W "$(cut -d= -f1 -s <<<"$flags" | sed 's/$/=/'
            grep -v = <<<"$flags")" -- "$word" | sort -u)
        [[ ${COMPREPLY[*]} != *= ]] || compopt -o nospace 2>/dev/null
        return 0
    fi

    choices=DIR
    [[ -z $flag ]] || choices=$(grep -m 1 -F -e "$flag=" <<<"$flags" | cut -d= -f2)
    case $choices in
    DIR* | FILE)
        compopt -o filenames 2>/dev/null
        [[ $choices == DIR* ]] && choices=directory || choices='file'
        mapfile -t COMPREPLY < <(compgen -A "$choices" -- "$word")
        ;;
    *) mapfile -t COMPREPLY < <(compgen -W "$(tr '|' '\n' <<<"$choices" | grep '^[a-z]')" -- "$word") ;;
    esac
}

complete -F _stableheap stableheap
