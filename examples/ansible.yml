# The playbook of ansible.vmdb.
- hosts: image
  gather_facts: false
  vars:
    ansible_python_interpreter: /usr/bin/python3
  tasks:
    - name: Name the machine
      copy:
        dest: /etc/hostname
        content: "{{ machine_name }}\n"
    - name: Configure DHCP
      copy:
        dest: /etc/systemd/network/80-dhcp.network
        content: "[Match]\nName=e*\n\n[Network]\nDHCP=yes\n"
    - name: Start the network at boot
      command: systemctl enable systemd-networkd
    - name: Let root log in at the console
      command: passwd --delete root
