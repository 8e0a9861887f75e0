# Completes vmdb2-ts in bash. completion.ts adds a case for each command.
# shellcheck shell=bash disable=SC2034,SC2207 # The cases use $previous, and zsh has no mapfile.
_vmdb2_ts_steps() {
  "${COMP_WORDS[0]}" steps | cut -d' ' -f1
}

_vmdb2_ts() {
  local current=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]} words=
  case "${COMP_WORDS[*]:1}" in
  # GENERATED CASES
  esac
  COMPREPLY=($(compgen -W "$words" -- "$current"))
  # The first word may also be a spec.
  if [ "$COMP_CWORD" = 1 ]; then COMPREPLY+=($(compgen -f -- "$current")); fi
}
complete -o default -o filenames -F _vmdb2_ts vmdb2-ts
