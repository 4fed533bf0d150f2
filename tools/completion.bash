# shellcheck shell=bash
# Bash completion for v4l2-tape. It takes the subcommands and their options from --help.

_v4l2_tape() {
  local tool=${COMP_WORDS[0]/#\~/$HOME} word=${COMP_WORDS[COMP_CWORD]} option i choices
  COMPREPLY=()
  for ((i = 2; i < COMP_CWORD; i++)); do
    [[ ${COMP_WORDS[i]} == -- ]] || continue
    ((i + 1 < COMP_CWORD)) || mapfile -t COMPREPLY < <(compgen -c -- "$word")
    return 0
  done
  # Bash makes three words of --format=json.
  option=${COMP_WORDS[COMP_CWORD - 1]}
  [[ $option != = ]] || option=${COMP_WORDS[COMP_CWORD - 2]}
  [[ $word != = ]] || word=
  if ((COMP_CWORD == 1)); then
    choices=$("$tool" --help | sed -n '/^Subcommands:/,$s/^  \([a-z][a-z-]*\) .*/\1/p')
  elif [[ $word == -* ]]; then
    choices=$("$tool" "${COMP_WORDS[1]}" --help 2>/dev/null |
      sed -n 's/^  \(-[a-z],\)\?\(--[a-z-]*\).*/\2/p')
  elif [[ $option == --frames && ${COMP_WORDS[1]} == record ]]; then
    choices='all hash'
  elif [[ $option =~ ^--[a-z-]+$ ]]; then
    choices=$("$tool" "${COMP_WORDS[1]}" --help 2>/dev/null |
      sed -n "s/^  $option [A-Z]*:{\([^}]*\)}.*/\1/p" | tr , ' ')
  fi
  mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$word")
}

complete -o default -F _v4l2_tape v4l2-tape
