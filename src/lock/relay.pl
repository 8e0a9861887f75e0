#!/usr/bin/perl
# Joins apt to the builder, through the socket beside this file. apt runs it as a method, a hook or
# dpkg, and the name by which it is run says which.
use strict;
use warnings;
use Socket;

my ($directory, $role) = $0 =~ m{(.*)/(.*)};
# Each run of apt starts with this question to dpkg, which lets the builder read its command line.
my @dpkg = $role eq 'dpkg' ? ('/usr/bin/dpkg', @ARGV) : ();
if (@dpkg && ($> != 0 || !grep { $_ eq '--print-foreign-architectures' } @ARGV)) {
    exec @dpkg or die "$0: $!\n";
}

# The whole path may be too long for a socket's address.
opendir my $start, '.';
chdir $directory or die "$0: $!\n";
socket my $builder, PF_UNIX, SOCK_STREAM, 0 or die "$0: $!\n";
connect $builder, pack_sockaddr_un('socket') or die "$0: cannot reach vmdb2-ts: $!\n";
chdir $start if $start;
binmode $_ for $builder, \*STDIN, \*STDOUT;

sub send_all {
    my ($to, $bytes) = @_;
    substr $bytes, 0, syswrite($to, $bytes) // exit(1), '' while length $bytes;
}

sub pass_on {
    my ($from, $to) = @_;
    sysread $from, my $bytes, 65536 or return 0;
    send_all $to, $bytes;
    return 1;
}

sub await_consent { (<$builder> // '') eq "ok\n" or exit 1 }

send_all $builder, "$role\n";
if (@dpkg) {
    send_all $builder, getppid . "\n\n";
    await_consent;
    exec @dpkg or die "$0: $!\n";
}
if ($role =~ /-hook$/) {
    if ($role eq 'install-hook') { 1 while pass_on \*STDIN, $builder }
    send_all $builder, "\n";
    await_consent;
    exit 0;
}

# This process becomes apt's own method, and a child shows the builder each request on its way.
if (my ($scheme) = $role =~ /^watch-(.*)/) {
    pipe my $reader, my $method or die "$0: $!\n";
    if (fork // die "$0: $!\n") {
        open STDIN, '<&', $reader or die "$0: $!\n";
        exec "/usr/lib/apt/methods/$scheme" or die "$0: $!\n";
    }
    close $_ for $reader, \*STDOUT;
    local $/ = "\n\n";
    while (my $message = <STDIN>) {
        local $/ = "\n";
        if ($message =~ /\A600 /) { send_all $builder, $message; await_consent }
        send_all $method, $message;
    }
    exit 0;
}

my $both = '';
vec($both, fileno $_, 1) = 1 for \*STDIN, $builder;
while (1) {
    next if select(my $ready = $both, undef, undef, undef) < 1;
    if (vec $ready, fileno $builder, 1) { pass_on $builder, \*STDOUT or exit 1 }
    if (vec $ready, fileno STDIN, 1) { pass_on \*STDIN, $builder or exit 0 }
}
