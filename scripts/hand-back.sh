#!/bin/sh
# Runs a command, then gives what it wrote in the checkout to the user who called sudo.
"$@"
status=$?
if [ "$(id -u)" = 0 ] && [ -n "${SUDO_UID:-}" ]; then
    find . \( -path './.venv*' -o -path './site*' -o -path '*/__pycache__*' \) -user root \
        -exec chown --no-dereference "$SUDO_UID:${SUDO_GID:-$SUDO_UID}" {} +
fi
exit $status
