#!/bin/sh
# Asks for a passphrase as the initramfs would, and leaves it in the kernel's keyring for five minutes.
passphrase=$(/lib/cryptsetup/askpass "Please unlock disk $CRYPTTAB_NAME: ")
key=$(printf %s "$passphrase" | keyctl padd user "cryptsetup:$CRYPTTAB_NAME" @u) && keyctl timeout "$key" 300
printf %s "$passphrase"
