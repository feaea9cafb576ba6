"""Speed, memory and quality figures. `make bench` runs them all; `make bench ONLY=stage1` one."""
