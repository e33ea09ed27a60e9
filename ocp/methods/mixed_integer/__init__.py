"""Mixed-integer linear programming on an exact discretisation, by HiGHS."""
