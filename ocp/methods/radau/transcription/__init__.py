"""The textbook method. Read `basis`, `layout` and `transcription`; the other files write its rows."""
