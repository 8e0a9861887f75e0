setenv ab_first A
setenv ab_A good
setenv ab_B good
if load ${devtype} ${devnum}:${distro_bootpart} ${kernel_addr_r} /ab.env; then
  env import -t ${kernel_addr_r} ${filesize} ab_first ab_A ab_B
fi
if test "${ab_first}" = B; then setenv ab_order B A; else setenv ab_order A B; fi

for ab_slot in ${ab_order}; do
  if test ${ab_slot} = A; then
    setenv ab_state ${ab_A}; setenv ab_part @A_NUMBER@; setenv ab_args root=PARTUUID=@A_ID@ rauc.slot=A
  else
    setenv ab_state ${ab_B}; setenv ab_part @B_NUMBER@; setenv ab_args root=PARTUUID=@B_ID@ rauc.slot=B
  fi
  if test "${ab_state}" != good && test "${ab_state}" != bad && test "${ab_state}" != 0; then
    setexpr ab_${ab_slot} ${ab_state} - 1
    env export -t -s 0x200 ${kernel_addr_r} ab_first ab_A ab_B
    # A try that cannot be counted would be repeated for ever.
    if fatwrite ${devtype} ${devnum}:${distro_bootpart} ${kernel_addr_r} ab.env 0x200; then
      setenv ab_state good; setenv ab_args ${ab_args} ab.trial
    fi
  fi
  if test "${ab_state}" = good; then
    echo Starting slot ${ab_slot}
    setenv ab_start false
    load ${devtype} ${devnum}:${ab_part} ${kernel_addr_r} /boot/ab.txt && env import -t ${kernel_addr_r} ${filesize}
    run ab_start
  fi
done
sleep 10
reset
