"""Linear plans on a tree: their extensive form, solved by HiGHS."""
