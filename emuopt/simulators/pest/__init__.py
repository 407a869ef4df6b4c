"""PEST's files, as the PEST++ users' manual specifies them (White, Doherty, Hunt and Welter)."""
