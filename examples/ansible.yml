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
    - name: Let root log in at the console
      command: passwd --delete root
