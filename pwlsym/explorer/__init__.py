"""The live page. It uses only what `pwlsym` exports, and needs the extra `explore`."""
