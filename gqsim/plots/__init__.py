"""Pictures, drawn from plain numbers with matplotlib, which is imported only here and only when needed."""
