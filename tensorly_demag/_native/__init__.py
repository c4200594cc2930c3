"""The compiled engine's library: its C++ source, and how it is built, loaded and spoken to."""
