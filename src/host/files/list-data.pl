# Usage: list-data.pl <FILE
#
# Prints "START END", in bytes, for each part of a sparse file that is not a hole. Node cannot ask
# the kernel this. The exit status is 0 only if the list is complete.
use strict;

my ($SEEK_DATA, $SEEK_HOLE) = (3, 4);
my $end = 0;
while (my $start = sysseek STDIN, $end, $SEEK_DATA) {
    $end = sysseek STDIN, $start, $SEEK_HOLE;
    printf "%d %d\n", $start, $end;
}
# ENXIO means that no data follows.
exit($!{ENXIO} ? 0 : 1);
