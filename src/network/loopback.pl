# Runs a command after bringing up the loopback interface, which is down in a new network namespace.
use strict;
use Socket;

my ($SIOCSIFFLAGS, $IFF_UP) = (0x8914, 1);
socket my $socket, PF_INET, SOCK_DGRAM, 0 or die "socket: $!\n";
ioctl $socket, $SIOCSIFFLAGS, my $request = pack('a16 s x22', 'lo', $IFF_UP) or die "lo: $!\n";
exec { $ARGV[0] } @ARGV or die "$ARGV[0]: $!\n";
