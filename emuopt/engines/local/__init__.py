"""Local methods: trust regions and pattern search."""
