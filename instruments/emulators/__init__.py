"""Instruments in software, reached through the real vendor libraries. All listen on 127.0.0.1."""
