"""HTTP Live Streaming, from a server or a folder. Clauses are those of RFC 8216."""
