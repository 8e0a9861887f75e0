#!/bin/sh
# Renews the slot's own file, which tells U-Boot how to start its newest kernel.
set -eu
# shellcheck source=/dev/null
. /usr/lib/ab/settings
version=$(newest_kernel)
# shellcheck disable=SC2016
load='load ${devtype} ${devnum}:${ab_part}'
cat >/boot/ab.txt.new <<END
ab_params=$KERNEL_PARAMETERS
ab_tree=if test -n "\${fdtfile}" && $load \${fdt_addr_r} /usr/lib/linux-image-$version/\${fdtfile}; then setenv ab_fdt \${fdt_addr_r}; else setenv ab_fdt \${fdtcontroladdr}; fi
ab_load=$load \${kernel_addr_r} /boot/vmlinuz-$version && $load \${ramdisk_addr_r} /boot/initrd.img-$version
ab_start=setenv bootargs "\${ab_params} \${ab_args} $TRIAL_PARAMETERS"; run ab_tree ab_load && $BOOT_COMMAND \${kernel_addr_r} \${ramdisk_addr_r}:\${filesize} \${ab_fdt}
END
sync /boot/ab.txt.new
mv /boot/ab.txt.new /boot/ab.txt
