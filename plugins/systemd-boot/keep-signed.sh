#!/bin/sh
# This system was built with a signed UKI. Under Secure Boot the firmware would refuse an unsigned
# one, so kernel-install must leave the ESP alone unless ukify has a key to sign with.
state=/sys/firmware/efi/efivars/SecureBoot-8be4df61-93ca-11d2-aa0d-00e098032b8c
[ -e $state ] || exit 0
# The value follows four bytes of attributes.
[ "$(od -An -j4 -N1 -tu1 $state | tr -d ' ')" = 1 ] || exit 0
! grep -Eqs '^ *SecureBoot(PrivateKey|CertificateName) *=' /etc/kernel/uki.conf || exit 0

echo "warning: Secure Boot is on, and /etc/kernel/uki.conf names no key to sign Linux $2 with." >&2
echo "warning: The ESP is left as it is, so the system goes on booting the UKI that it has." >&2
# This status tells kernel-install to skip the remaining plugins, and succeed.
exit 77
