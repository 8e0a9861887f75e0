# Watches files with inotify, which Node offers only for changes. It needs nothing beyond perl-base.
#
#   inotify.pl reads|writes|opens INIT_SYSCALL ADD_WATCH_SYSCALL REPORT <PATHS
#
# It prints "ready PID" once it watches, and runs until SIGUSR1. Then it writes REPORT:
#   reads:  those of the files that were certainly not opened;
#   writes: the files in these directories that were closed after being open for writing;
#   opens:  these directories and the files in them, each time that one was opened, in order.
# Paths end with NUL, in PATHS and REPORT alike. If an event was lost, it fails.
use strict;
use warnings;

my ($mode, $init_syscall, $add_watch_syscall, $report) = @ARGV;
my ($ACCESS, $CLOSE_WRITE, $OPEN, $OVERFLOW) = (0x1, 0x8, 0x20, 0x4000);
my $DONT_FOLLOW = 0x2000000;
my $mask = $DONT_FOLLOW | { reads => $OPEN | $ACCESS, writes => $CLOSE_WRITE, opens => $OPEN }->{$mode};

my $descriptor = syscall(0 + $init_syscall, 0);
open(my $events, "<&=", $descriptor) or die "inotify: $!\n";

# The names of a file with hard links share one watch.
my (%paths_of, %seen, @in_order);
for my $path (do { local $/ = "\0"; map { substr($_, 0, -1) } <STDIN> }) {
    my $watch = syscall(0 + $add_watch_syscall, $descriptor, $path, $mask);
    die "inotify: $!\n" if $watch < 0;
    push @{ $paths_of{$watch} }, $path;
}
# A working directory in the volume would keep it from being unmounted.
chdir "/" if $mode eq "writes";

# Takes one batch of events, and returns false if none came in time.
sub take_events {
    my ($seconds) = @_;
    my $readable = "";
    vec($readable, $descriptor, 1) = 1;
    return 0 if select($readable, undef, undef, $seconds) < 1;
    sysread($events, my $batch, 1 << 16) or die "inotify: $!\n";
    my @fields = unpack("(i I x4 I/Z)*", $batch);
    while (my ($watch, $kind, $name) = splice(@fields, 0, 3)) {
        die "inotify lost events\n" if $kind & $OVERFLOW;
        $seen{$watch}{$name} = 1;
        push @in_order, $paths_of{$watch}[0] . (length $name ? "/$name" : "") if $mode eq "opens";
    }
    return 1;
}

my ($stopped, $parent) = (0, getppid);
$SIG{USR1} = sub { $stopped = 1 };
syswrite(STDOUT, "ready $$\n");
until ($stopped) {
    take_events(1);
    exit 1 if getppid != $parent;
}
1 while take_events(0);

my @found;
if ($mode eq "reads") {
    # Silence proves nothing on a filesystem that reports no opens, so each file is opened as a test.
    for my $watch (grep { !$seen{$_} } keys %paths_of) {
        open(my $file, "<", $paths_of{$watch}[0]) or next;
        1 while take_events(0);
        push @found, @{ $paths_of{$watch} } if $seen{$watch};
    }
}
elsif ($mode eq "opens") {
    @found = @in_order;
    # The same test shows that this filesystem reports opens, and that each directory is still there.
    %seen = ();
    for my $watch (keys %paths_of) {
        opendir(my $directory, $paths_of{$watch}[0]);
        1 while take_events(0);
        $seen{$watch} or die "inotify reports no opens\n";
    }
}
else {
    for my $watch (keys %seen) {
        push @found, map { "$paths_of{$watch}[0]/$_" } grep { length } keys %{ $seen{$watch} };
    }
}
open(my $output, ">", $report) or die "$report: $!\n";
print $output map { "$_\0" } @found;
close($output) or die "$report: $!\n";
