#!/bin/sh
### BEGIN INIT INFO
# Provides:          @NAME@
# Required-Start:    $local_fs $remote_fs
# Required-Stop:
# Default-Start:     S
# Default-Stop:
# Short-Description: Run /usr/local/sbin/@NAME@ at boot
### END INIT INFO
[ "${1:-}" != start ] || exec /usr/local/sbin/@NAME@
