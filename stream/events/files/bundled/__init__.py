"""The bundled mappings. Each turns one system's documents or rows into plain records."""
