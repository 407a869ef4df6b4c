"""Methods that combine a global search with a local one."""
