# Usage: survey.pl DIRECTORY FS_IOC_GETFLAGS FS_IOC_SETFLAGS REPORT IS_CLEAN
#
# Reports what Node cannot ask the kernel: each file's chattr flags and the ranges that it has
# allocated. It also clears the immutable and append-only flags, so that times can still be set.
# A record is "FLAGS ZEROS WRITTEN ALLOCATED PATH" and a NUL; a range is "START-END," in bytes.
# Only perl-base is used, which every Debian system has.
use strict;
use warnings;

my ($top, $get_flags, $set_flags, $report, $is_clean) = @ARGV;
my ($SEEK_DATA, $SEEK_HOLE, $FS_IOC_FIEMAP, $SYS_CACHESTAT) = (3, 4, 0xC020660B, 451);
my ($IMMUTABLE_OR_APPEND, $FIEMAP_EXTENT_UNWRITTEN, $CHUNK) = (0x30, 0x800, 1 << 17);

open my $out, '>:raw', $report or die "$report: $!\n";
chdir $top or die "$top: $!\n";
visit('.');
close $out or die "$report: $!\n";

sub visit {
    my ($path) = @_;
    my ($size, $page, $blocks) = (lstat $path)[7, 11, 12] or die "$path: $!\n";
    my ($is_file, $is_directory) = (-f _, -d _);
    my ($flags, $zeros, @written, @reserved) = (0, 0);
    if ($is_file || $is_directory) {
        sysopen my $file, $path, 0 or die "$path: $!\n";
        $flags = take_flags($file, $path);
        if ($is_file) {
            # An unwritten extent passes for data once it has been read, so it is looked for first.
            @written = written($file, $size);
            my $unexplained = $blocks * 512;
            $unexplained -= $page * int(($_->[1] - $_->[0] + $page - 1) / $page) for @written;
            @reserved = reserved($file, $size, $page, $blocks * 512) if $unexplained > 0;
            $zeros = has_zeros($file, $path, @written);
            # Another process may have read it. With no writes pending, its extents tell the truth.
            @reserved = @{ unwritten($file) // [] } if $is_clean && $zeros;
        }
    }
    print $out join(' ', $flags, $zeros, ranges(@written), ranges(@reserved), $path), "\0";
    return unless $is_directory;
    opendir my $directory, $path or die "$path: $!\n";
    my @names = sort grep { $_ ne '.' && $_ ne '..' } readdir $directory;
    closedir $directory;
    no warnings 'recursion';
    visit("$path/$_") for @names;
}

sub ranges {
    return join '', map { "$_->[0]-$_->[1]," } @_;
}

sub take_flags {
    my ($file, $path) = @_;
    ioctl $file, $get_flags, my $buffer = pack 'x8' or return 0;
    my $flags = unpack 'L', $buffer;
    if ($flags & $IMMUTABLE_OR_APPEND) {
        $buffer = pack 'L x4', $flags & ~$IMMUTABLE_OR_APPEND;
        ioctl $file, $set_flags, $buffer or die "$path: $!\n";
    }
    return $flags;
}

sub written {
    my ($file, $size) = @_;
    my ($end, @ranges) = (0);
    while ($end < $size) {
        my $start = sysseek $file, $end, $SEEK_DATA or last;
        $end = sysseek $file, $start, $SEEK_HOLE or die "cannot find a hole: $!\n";
        push @ranges, [$start + 0, $end + 0];
    }
    return @ranges;
}

# The file's unwritten extents. Undefined if its filesystem does not tell.
sub unwritten {
    my ($file) = @_;
    my ($next, @ranges) = (0);
    while (ioctl $file, $FS_IOC_FIEMAP, my $map = pack 'Q Q L L L x4 x3584', $next, 1 << 62, 0, 0, 64) {
        my $count = unpack 'x20 L', $map or return \@ranges;
        for my $index (0 .. $count - 1) {
            my ($start, $length, $flags) = unpack 'Q x8 Q x16 L', substr $map, 32 + 56 * $index;
            $next = $start + $length;
            push @ranges, [$start, $next] if $flags & $FIEMAP_EXTENT_UNWRITTEN;
        }
    }
    return undef;
}

# Finds what fallocate has reserved. The result may include written ranges too.
sub reserved {
    my ($file, $size, $page, $bytes) = @_;
    my $extents = unwritten($file);
    return @$extents if $extents;
    # tmpfs has no extents, but its files are pages of the cache, and those can be counted.
    my $pages = int(($size + $bytes + $page - 1) / $page);
    my @cached = cached($file, $page, 0, $pages);
    return @cached ? @cached : $bytes >= $size ? [0, $bytes] : ();
}

sub cached {
    my ($file, $page, $first, $count) = @_;
    my ($range, $result) = (pack('Q Q', $first * $page, $count * $page), pack 'x40');
    return if syscall($SYS_CACHESTAT, fileno $file, $range, $result, 0) != 0;
    my ($resident, $swapped) = unpack 'Q x16 Q', $result;
    return if $resident + $swapped == 0;
    return [$first * $page, ($first + $count) * $page] if $resident + $swapped >= $count;
    my $half = int($count / 2);
    return cached($file, $page, $first, $half), cached($file, $page, $first + $half, $count - $half);
}

# Tells whether a block of 1 KiB, or the shorter one at the end, may hold only zeros.
sub has_zeros {
    my ($file, $path, @ranges) = @_;
    for (@ranges) {
        my ($at, $end) = @$_;
        $at -= $at % 1024;
        sysseek $file, $at, 0;
        while ($at < $end) {
            my $length = sysread $file, my $data, $end - $at < $CHUNK ? $end - $at : $CHUNK;
            $length or die "cannot read $path: $!\n";
            return 1 if $data =~ /\A(?:.{1024})*?(?=\0)[^\1-\377]{1024}/s;
            return 1 if substr($data, ($length - 1) & ~1023) !~ /[^\0]/;
            $at += $length;
        }
    }
    return 0;
}
