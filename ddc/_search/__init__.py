"""The search for candidates. A fault here can lose a certificate, but cannot make a false one."""
